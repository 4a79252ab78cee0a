module dmn_c
use, intrinsic :: iso_c_binding
use dmn_point
implicit none

contains

recursive integer(c_int) function dmn_prestress_at(material, stress, temperature, state) bind(c)
integer(c_int), value :: material
real(c_double), intent(in) :: stress(3, 3)
real(c_double), value :: temperature
real(c_double), intent(inout) :: state(*)
integer :: n, status
n = material + 1
status = no_material
if (n >= 1 .and. n <= materials) then
  status = no_prestress
  if (.not. state(outputs(n) + in_use_index) > 0) &
    call prestress(n, components(stress), temperature, state, status)
end if
dmn_prestress_at = int(status, c_int)
end function

recursive integer(c_int) function dmn_prestress(material, stress, state) bind(c)
integer(c_int), value :: material
real(c_double), intent(in) :: stress(3, 3)
real(c_double), intent(inout) :: state(*)
dmn_prestress = dmn_prestress_at(material, stress, 0.0_dp, state)
end function

recursive integer(c_int) function dmn_update(material, strain, dt, temperature, state, stress, &
  tangent) bind(c)
integer(c_int), value :: material
real(c_double), intent(in) :: strain(3, 3)
real(c_double), value :: dt, temperature
real(c_double), intent(inout) :: state(*), stress(3, 3)
type(c_ptr), value :: tangent
integer, parameter :: by_rows(9) = [1, 4, 7, 2, 5, 8, 3, 6, 9]
real(c_double), pointer :: c_tangent(:, :)
real(dp) :: P(3, 3), A(9, 9)
integer :: n, status
n = material + 1
status = no_material
if (n >= 1 .and. n <= materials) then
  status = converged
  if (damage_index(n) > 0) then
    if (.not. state(damage_index(n) + length_offset) > 0) status = no_length
  end if
  if (status == converged) call update(n, transpose(strain), dt, temperature, &
    logical(c_associated(tangent)), state, P, A, status)
end if
dmn_update = int(status, c_int)
if (status /= converged) return
stress = transpose(P)
if (.not. c_associated(tangent)) return
call c_f_pointer(tangent, c_tangent, [9, 9])
c_tangent = transpose(A(by_rows, by_rows))
end function
end module
