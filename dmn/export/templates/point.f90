! A material point, as every host sees it. temp_rise counts from the stress-free temperature.
module dmn_point
use dmn_kernels
implicit none
! After the named outputs, the state has, at these indices: an in-use flag, the strain that gives
! the initial stress, the rotation of the cell's axes at small strain (less the identity), the total
! strain in those axes, and the solver's state. All hosts agree, so a state can be imported.
integer, parameter :: in_use_index = 1, prestrain_index = 2, rotation_index = 11, &
  strain_index = 20, solver_index = 29
integer, parameter :: converged = 0, failed = 1, out_of_plane = 2, beyond_tables = 3, &
  no_prestress = 4, no_material = 5, bad_inputs = 6, no_length = 7
! A material that softens has these outputs, at these offsets from its damage.
integer, parameter :: status_offset = 1, length_offset = 2, largest_offset = 3
! The six components in Abaqus/Standard's order.
integer, parameter :: row(6) = [1, 2, 3, 1, 1, 2], column(6) = [1, 2, 3, 2, 3, 3]
! Abaqus/Explicit and LS-DYNA have the shears in the order 12, 23, 31.
integer, parameter :: explicit_order(6) = [1, 2, 3, 4, 6, 5]
! The tangent of a broken point, as a share of the largest modulus.
@residual_stiffness
real(dp), parameter :: identity(3, 3) = reshape([1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3])

contains

pure recursive integer function variables(n)
integer, intent(in) :: n
variables = outputs(n) + solver_index - 1 + state_size(n)
end function

! The number of the material with that name, or 0. If there is only one, any name matches it.
pure recursive integer function material_by_name(given)
character(*), intent(in) :: given
character(len(given)) :: name
integer :: i
name = adjustl(given)
do i = 1, len(name)
  if (lge(name(i:i), 'a') .and. lle(name(i:i), 'z')) name(i:i) = achar(iachar(name(i:i)) - 32)
end do
if (index(name, 'ABAQUS') == 1) name = name(7:)
name = name(max(verify(name, '_-'), 1):)
material_by_name = merge(1, 0, materials == 1)
do i = 1, materials
  if (name == names(i)) material_by_name = i
end do
end function

recursive subroutine refuse(cause)
character(*), intent(in) :: cause
write (*, '(2a)') 'DMN error: ', cause
flush (6)
error stop 1
end subroutine

pure recursive function to_string(n)
integer, intent(in) :: n
character(12) :: to_string
write (to_string, '(i0)') n
end function

! Stop unless there is such a material, and room for its state.
recursive subroutine check_material(n, name, available)
integer, intent(in) :: n, available
character(*), intent(in) :: name
if (n < 1 .or. n > materials) call refuse('there is no material ' // trim(name) // &
  '; the exported file starts with a list of its own')
if (available < variables(n)) call refuse('material ' // trim(names(n)) // ' needs ' // &
  trim(to_string(variables(n))) // ' state variables, not ' // trim(to_string(available)))
end subroutine

recursive subroutine check_status(status)
integer, intent(in) :: status
if (status == failed) call refuse('the network found no equilibrium')
if (status == out_of_plane) call refuse('the network is 2D, but the strain has ' // &
  'a part 13 or 23; use plane-strain elements')
if (status == beyond_tables) call refuse('the temperature is beyond the ' // &
  'tables of a law; extend them')
if (status == no_prestress) call refuse('no strain gives the initial stress')
end subroutine

! Give a family's point its element's inputs, unless its state has them, and stop if they are wrong.
! Element 0 is one whose number is not known.
recursive subroutine set_inputs(n, element, state)
integer, intent(in) :: n, element
real(dp), intent(inout) :: state(*)
character(20) :: point
integer :: status
call find_inputs(n, element, state, status)
if (status == 0) return
point = 'a point'
if (element > 0) point = 'element ' // to_string(element)
if (status == 1) call refuse(trim(point) // ' has no fraction; give it a row in ' // &
  'the table, or initial state variables')
if (status == 2) call refuse(trim(point) // ' has a fraction or another value ' // &
  'that the family does not cover')
call refuse(trim(point) // ' has no valid orientation tensor; ' // &
  'the order is 11, 22, 33, 23, 13, 12')
end subroutine

! Give a point that can soften its element's length, unless its state has one.
recursive subroutine set_length(n, length, state)
integer, intent(in) :: n
real(dp), intent(in) :: length
real(dp), intent(inout) :: state(*)
integer :: k
k = damage_index(n)
if (k == 0) return
state(k + status_offset) = merge(0, 1, is_broken(n, state))
if (.not. state(k + length_offset) > 0) state(k + length_offset) = length
if (.not. state(k + length_offset) > 0) call refuse('material ' // trim(names(n)) // &
  ' softens, but has no length of its element; ' // 'give a UMAT that as its fourth constant')
end subroutine

pure recursive logical function is_broken(n, state)
integer, intent(in) :: n
real(dp), intent(in) :: state(*)
is_broken = .false.
if (damage_index(n) > 0) is_broken = state(damage_index(n)) >= 1
end function

! A tensor from its components in Abaqus/Standard's order. The shears are multiplied by the factor.
pure recursive function tensor(vector, shear)
real(dp), intent(in) :: vector(6), shear
real(dp) :: tensor(3, 3)
integer :: k
do k = 1, 6
  tensor(row(k), column(k)) = vector(k) * merge(shear, 1.0_dp, k > 3)
  tensor(column(k), row(k)) = tensor(row(k), column(k))
end do
end function

pure recursive function components(A)
real(dp), intent(in) :: A(3, 3)
real(dp) :: components(6)
integer :: k
do k = 1, 6
  components(k) = (A(row(k), column(k)) + A(column(k), row(k))) / 2
end do
end function

! The determinant times the inverse's transpose.
pure recursive function cofactor(A)
real(dp), intent(in) :: A(3, 3)
real(dp) :: cofactor(3, 3)
integer, parameter :: next(3) = [2, 3, 1], last(3) = [3, 1, 2]
integer :: i, j
do j = 1, 3
  do i = 1, 3
    cofactor(i, j) = A(next(i), next(j)) * A(last(i), last(j)) &
      - A(next(i), last(j)) * A(last(i), next(j))
  end do
end do
end function

pure recursive real(dp) function determinant(A)
real(dp), intent(in) :: A(3, 3)
determinant = sum(A * cofactor(A)) / 3
end function

! R of F = R U.
pure recursive function rotation(F) result(R)
real(dp), intent(in) :: F(3, 3)
real(dp) :: R(3, 3), change(3, 3)
integer :: i
R = F
do i = 1, 60
  change = (cofactor(R) / determinant(R) - R) / 2
  R = R + change
  if (.not. maxval(abs(change)) > 1d-9) exit
end do
end function

! The stress becomes L stress M', and the tangent likewise, for a strain that is L' strain M.
pure recursive subroutine transform(L, M, stress, tangent)
real(dp), intent(in) :: L(3, 3), M(3, 3)
real(dp), intent(inout) :: stress(3, 3), tangent(9, 9)
real(dp) :: kronecker(9, 9)
integer :: i, j
do j = 1, 3
  do i = 1, 3
    kronecker(3 * i - 2:3 * i, 3 * j - 2:3 * j) = M(i, j) * L
  end do
end do
stress = matmul(L, matmul(stress, transpose(M)))
tangent = matmul(kronecker, matmul(tangent, transpose(kronecker)))
end subroutine

! From the total strain to the stress or, at finite strain, from F to P. The tangent is valid only
! if linearize is true. The state changes only if the step converges.
recursive subroutine update(n, given, dt, temp_rise, linearize, state, stress, tangent, status)
use, intrinsic :: ieee_exceptions
integer, intent(in) :: n
real(dp), intent(in) :: given(3, 3), dt, temp_rise
logical, intent(in) :: linearize
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(3, 3), tangent(9, 9)
integer, intent(out) :: status
! These logicals have the runtime library's kind, whatever the default kind is.
logical(4) :: traps(size(ieee_usual)), off
! The solver finds failure by testing for NaN, which a host's traps would not let it reach.
off = .false.
traps = off
if (ieee_support_halting(ieee_invalid)) call ieee_get_halting_mode(ieee_usual, traps)
if (any(traps)) call ieee_set_halting_mode(ieee_usual, off)
call solve(n, given, dt, temp_rise, linearize, state, state(outputs(n) + 1), stress, tangent, &
  status)
if (.not. any(traps)) return
call ieee_set_flag(ieee_usual, off)
call ieee_set_halting_mode(ieee_usual, traps)
end subroutine

recursive subroutine solve(n, given, dt, temp_rise, linearize, output_values, state, stress, &
  tangent, status)
integer, intent(in) :: n
real(dp), intent(in) :: given(3, 3), dt, temp_rise
logical, intent(in) :: linearize
real(dp), intent(inout) :: output_values(*), state(*)
real(dp), intent(out) :: stress(3, 3), tangent(9, 9)
integer, intent(out) :: status
real(dp) :: prestrain(3, 3), strain(3, 3), R(3, 3), tolerance, largest
integer :: k, last
! The memory is on the heap, so that no size of network can overflow a thread's stack.
real(dp), allocatable :: memory(:)
integer, parameter :: transverse(4) = [3, 7, 6, 8]
stress = 0
tangent = 0
call find_inputs(n, 0, output_values, status)
status = merge(failed, bad_inputs, status == 0)
if (status == bad_inputs) return
if (.not. sum(abs(given)) + abs(temp_rise) + dt < huge(dt)) return
prestrain = reshape(state(prestrain_index:prestrain_index + 8), [3, 3])
if (finite(n)) then
  if (determinant(given) <= 0) return
  prestrain = identity + prestrain
  strain = matmul(given, prestrain)
  ! The solver sees only the stretch, so a rotation never spoils its first guess.
  R = rotation(strain)
  strain = matmul(transpose(R), strain)
  tolerance = 1d-6 * maxval(abs(strain - identity)) + 1d-10
else
  strain = given + prestrain
  tolerance = 1d-6 * maxval(abs(strain)) + 1d-10
end if
strain = (strain + transpose(strain)) / 2
status = out_of_plane
if (plane(n) .and. maxval(abs(strain(1:2, 3))) > tolerance) return
status = beyond_tables
if (temp_rise < coldest(n) .or. temp_rise > hottest(n)) return
k = damage_index(n)
largest = 0
if (k > 0) then
  largest = output_values(k + largest_offset)
  ! The state ends with the stiffness at rest, which gives the elastic energy at the onset.
  last = solver_index - 1 + state_size(n)
  if (output_values(k + length_offset) > 0 .and. .not. state(last - 35) > 0) &
    state(last - 35:last) = reshape(stiffness_at_rest(n, output_values, 0.0_dp, identity), [36])
end if
allocate (memory(memory_size(n) + 1))
memory = 0
status = 0
if (.not. is_broken(n, output_values)) call step(n, strain, dt, temp_rise, linearize, &
  output_values, state(solver_index), stress, tangent, memory, status)
status = merge(converged, failed, status == 0)
if (status /= converged) return
state(in_use_index) = 1
state(strain_index:strain_index + 8) = reshape(given, [9])
if (k > 0 .and. .not. largest > 0) call check_length(output_values(k))
if (is_broken(n, output_values)) then
  do k = 1, 9
    tangent(k, k) = residual_stiffness * modulus(n)
  end do
else if (plane(n)) then
  ! A host with six components would otherwise have a singular matrix.
  tangent(transverse(1:2), transverse(1:2)) = modulus(n) / 2
  tangent(transverse(3:4), transverse(3:4)) = modulus(n) / 2
  stress(1:2, 3) = modulus(n) * strain(1:2, 3)
  stress(3, 1:2) = stress(1:2, 3)
end if
if (finite(n)) then
  call transform(R, prestrain, stress, tangent)
  stress = stress / determinant(prestrain)
  tangent = tangent / determinant(prestrain)
end if
end subroutine

! Warn if a point has begun to soften in an element that is too large. The outputs start at DAMAGE.
recursive subroutine check_length(output_values)
real(dp), intent(in) :: output_values(0:*)
if (output_values(largest_offset) > 0 .and. &
  output_values(length_offset) > output_values(largest_offset)) then
  write (*, '(a, es9.2, 2a, es9.2)') 'DMN warning: an element of length', &
    output_values(length_offset), ' is too large for the fracture energy; ', &
    'make it smaller than', output_values(largest_offset)
  flush (6)
end if
end subroutine

! The tensor that the state has from that index on.
pure recursive function stored(n, state, start)
integer, intent(in) :: n, start
real(dp), intent(in) :: state(*)
real(dp) :: stored(3, 3)
stored = reshape(state(outputs(n) + start:outputs(n) + start + 8), [3, 3])
end function

! A small-strain step by an increment. The increment and the results are in the host's axes, in
! which the cell has rotated by R.
recursive subroutine increment(n, change, R, dt, temp_rise, linearize, state, stress, tangent, &
  status)
integer, intent(in) :: n
real(dp), intent(in) :: change(3, 3), R(3, 3), dt, temp_rise
logical, intent(in) :: linearize
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(3, 3), tangent(9, 9)
integer, intent(out) :: status
real(dp) :: strain(3, 3)
strain = stored(n, state, strain_index) + matmul(transpose(R), matmul(change, R))
call update(n, strain, dt, temp_rise, linearize, state, stress, tangent, status)
if (status /= converged) return
state(outputs(n) + rotation_index:outputs(n) + rotation_index + 8) = reshape(R - identity, [9])
if (maxval(abs(R - identity)) > 0) call transform(R, R, stress, tangent)
end subroutine

pure recursive function double_dot(tangent, change)
real(dp), intent(in) :: tangent(3, 3, 9), change(9)
real(dp) :: double_dot(3, 3)
integer :: k
double_dot = 0
do k = 1, 9
  double_dot = double_dot + tangent(:, :, k) * change(k)
end do
end function

! A unit of engineering strain in one component.
pure recursive function unit_strain(k)
integer, intent(in) :: k
real(dp) :: unit_strain(3, 3)
unit_strain = 0
unit_strain(row(k), column(k)) = 0.5_dp
unit_strain(column(k), row(k)) = unit_strain(column(k), row(k)) + 0.5_dp
end function

! Convert update's results to Cauchy's stress, and to the tangent of the Jaumann rate of Kirchhoff's
! stress over J. At small strain, F is not read.
pure recursive subroutine cauchy(n, F, P, tangent, stress, C)
integer, intent(in) :: n
real(dp), intent(in) :: F(3, 3), P(3, 3), tangent(9, 9)
real(dp), intent(out) :: stress(6), C(6, 6)
real(dp) :: Ft_over_J(3, 3), sigma(3, 3), D(3, 3), change(3, 3)
integer :: k
sigma = P
if (finite(n)) then
  Ft_over_J = transpose(F) / determinant(F)
  sigma = matmul(P, Ft_over_J)
end if
stress = components(sigma)
do k = 1, 6
  D = unit_strain(k)
  if (finite(n)) then
    change = matmul(double_dot(tangent, matmul(D, F)), Ft_over_J) + matmul(sigma, D)
  else
    change = double_dot(tangent, D)
  end if
  C(:, k) = components(change)
end do
end subroutine

! The elastic stiffness of the material at rest at that temperature, for a host's time step or where
! it needs some matrix. F is the rotation of a finite-strain material, or else the identity.
recursive function stiffness_at_rest(n, point_state, temp_rise, F) result(C)
integer, intent(in) :: n
real(dp), intent(in) :: point_state(*), temp_rise, F(3, 3)
real(dp), parameter :: zero_stress(6) = 0, unloading = 1.0e-4_dp
real(dp) :: C(6, 6), P(3, 3), tangent(9, 9), stress(6), strain(3, 3), clipped_rise
real(dp), allocatable :: state(:)
integer :: status
allocate (state(variables(n)))
state = 0
state(:inputs(n)) = point_state(:inputs(n))
clipped_rise = min(max(temp_rise, coldest(n)), hottest(n))
call prestress(n, zero_stress, clipped_rise, state, status)
if (status /= converged) clipped_rise = 0
! The phases' different expansion may have made them yield, so unload a little.
strain = -unloading * stored(n, state, prestrain_index)
if (finite(n)) strain = matmul(F, identity + strain)
call update(n, strain, 0.0_dp, (1 - unloading) * clipped_rise, .true., state, P, tangent, status)
call cauchy(n, strain, P, tangent, stress, C)
end function

! Before a point's first step, load it from rest to that Cauchy stress and that temperature, in no
! time. The host's strain then counts from there.
recursive subroutine prestress(n, target_stress, temp_rise, state, status)
integer, intent(in) :: n
real(dp), intent(in) :: target_stress(6), temp_rise
real(dp), intent(inout) :: state(*)
integer, intent(out) :: status
real(dp) :: prestrain(3, 3), D(3, 3), P(3, 3), tangent(9, 9), residual(6), C(6, 7), scale
real(dp), allocatable :: trial(:)
integer :: iteration, i, k
status = converged
if (state(outputs(n) + in_use_index) > 0 .or. &
  .not. maxval(abs(target_stress)) + abs(temp_rise) > 0) return
allocate (trial(variables(n)))
prestrain = 0
scale = maxval(abs(target_stress))
do iteration = 1, 100
  trial = state(:variables(n))
  trial(outputs(n) + prestrain_index:outputs(n) + prestrain_index + 8) = reshape(prestrain, [9])
  call update(n, merge(identity, 0.0_dp, finite(n)), 0.0_dp, temp_rise, .true., trial, P, tangent, &
    status)
  if (status == bad_inputs .or. status == beyond_tables) return
  if (status /= converged) exit
  call cauchy(n, identity, P, tangent, residual, C(:, :6))
  if (finite(n)) C(:, :3) = C(:, :3) - spread(residual, 2, 3)
  residual = target_stress - residual
  if (iteration == 1) scale = max(scale, maxval(abs(residual)))
  ! A coupled network's stress has fewer digits than the first tolerance asks for.
  if (maxval(abs(residual)) <= merge(1d-11, 1d-6, iteration < 20) * scale + 1d-14 * modulus(n)) then
    state(:variables(n)) = trial
    return
  end if
  if (plane_stress(n)) C(3, 3) = modulus(n)
  C(:, 7) = residual
  do k = 1, 6
    if (.not. C(k, k) > 1d-14 * modulus(n)) C(k, k) = modulus(n)
    C(k, :) = C(k, :) / C(k, k)
    do i = 1, 6
      if (i /= k) C(i, :) = C(i, :) - C(i, k) * C(k, :)
    end do
  end do
  D = tensor(C(:, 7), 0.5_dp) / max(5 * maxval(abs(C(:, 7))), 1.0_dp)
  if (finite(n)) D = matmul(D, identity + prestrain)
  prestrain = prestrain + D
end do
status = no_prestress
end subroutine
end module
