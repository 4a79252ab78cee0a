module dmn_dyna
use dmn_point
implicit none

contains

! The history variables are the state, the tangent, and then LS-DYNA's own F.
recursive integer function material_number(cm)
real(dp), intent(in) :: cm(*)
if (.not. (cm(2) >= 1 .and. cm(2) <= materials)) call refuse('the second constant must be ' // &
  'the number of a material, and LS-DYNA ' // 'must run in double precision')
material_number = nint(cm(2))
end function

! With IORTHO = 1 and IHYPER = -1, F's columns are along the cell's axes and its rows are global.
pure recursive function deformation(n, hsv) result(F)
integer, intent(in) :: n
real(dp), intent(in) :: hsv(*)
real(dp) :: F(3, 3)
F = identity
if (finite(n)) F = reshape(hsv(variables(n) + 37:variables(n) + 45), [3, 3])
end function

! A shell's transverse shear is elastic, with the host's correction factor. Its moduli are found
! once, and follow the tangent in the history variables.
recursive subroutine transverse_shear(n, factor, eps, sig, hsv, stress, C)
integer, intent(in) :: n
real(dp), intent(in) :: factor, eps(*), sig(*)
real(dp), intent(inout) :: hsv(*), stress(6), C(6, 6)
real(dp) :: at_rest(6, 6)
integer :: k
k = variables(n) + 36
if (.not. hsv(k + 1) > 0) then
  at_rest = stiffness_at_rest(n, hsv, 0.0_dp, identity)
  hsv(k + 1:k + 3) = [at_rest(5, 5), at_rest(5, 6), at_rest(6, 6)]
end if
C(5:6, 5:6) = factor * reshape(hsv(k + [1, 2, 2, 3]), [2, 2])
stress(5:6) = [sig(6), sig(5)] + matmul(C(5:6, 5:6), [eps(6), eps(5)])
if (is_broken(n, hsv)) stress = 0
end subroutine

! From the tangent of Jaumann's rate to that of Truesdell's.
pure recursive function truesdell(jaumann, stress) result(C)
real(dp), intent(in) :: jaumann(6, 6), stress(6)
real(dp) :: C(6, 6)
integer :: k
do k = 1, 6
  C(:, k) = jaumann(:, k) - 2 * components(matmul(unit_strain(k), tensor(stress, 1.0_dp)))
end do
end function
end module

@umat41
use, intrinsic :: iso_fortran_env, only: int64
use dmn_dyna
implicit none
real(dp) :: cm(*), eps(*), sig(*), epsp, hsv(*), dt1, capa, tt, temper, crv(*), cma(*), qmat(3, 3)
real(dp) :: elsiz
character(5) :: etype
logical :: failel, reject
integer :: nnpcrv(1)
integer(int64) :: idele
real(dp) :: voigt(6), C(6, 6), F(3, 3), R(3, 3), P(3, 3), tangent(9, 9), temp_rise
real(dp) :: thickness_strain
integer :: n, last, status
logical :: linearize
n = material_number(cm)
if (shell(n)) then
  if (etype /= 'shell') call refuse('material ' // trim(names(n)) // ' is for shells, not ' // etype)
else if (etype /= 'solid' .and. etype /= 'sld2d' .and. etype /= 'sldax') then
  call refuse('material ' // trim(names(n)) // ' is for solid elements, not ' // etype)
end if
if (inputs(n) > 0) call set_inputs(n, int(idele), hsv)
call set_length(n, elsiz, hsv)
linearize = cm(5) > 0
temp_rise = temper - cm(1)
last = variables(n) + 36
F = deformation(n, hsv)
if (maxval(abs(F)) <= 0) call refuse('a finite-strain material needs IHYPER = -1 ' // &
  'and NHV = ' // trim(to_string(last)))
! Only a call before the first step has the initial temperature. An initial stress comes near it.
if (.not. hsv(outputs(n) + in_use_index) > 0 .and. determinant(F) > 0 .and. &
  (maxval(abs(sig(:6))) > 0 .or. .not. tt + dt1 + maxval(abs(eps(:6))) > 0)) then
  voigt(explicit_order) = sig(:6)
  if (shell(n)) voigt([3, 5, 6]) = 0
  R = rotation(F)
  call prestress(n, components(matmul(transpose(R), matmul(tensor(voigt, 1.0_dp), R))), temp_rise, &
    hsv, status)
  call check_status(status)
end if
thickness_strain = hsv(outputs(n))
if (finite(n)) then
  call update(n, F, dt1, temp_rise, linearize, hsv, P, tangent, status)
else
  ! The shears are engineering strains.
  voigt(explicit_order) = eps(:6)
  call increment(n, tensor(voigt, 0.5_dp), identity, dt1, temp_rise, linearize, hsv, P, tangent, &
    status)
end if
@reject
call check_status(status)
call cauchy(n, F, P, tangent, voigt, C)
if (shell(n)) then
  eps(3) = hsv(outputs(n)) - thickness_strain
  call transverse_shear(n, capa, eps, sig, hsv, voigt, C)
end if
sig(:6) = voigt(explicit_order)
if (is_broken(n, hsv)) failel = .true.
if (.not. linearize) return
if (finite(n)) C = truesdell(C, voigt)
hsv(last - 35:last) = reshape(C(explicit_order, explicit_order), [36])
end subroutine

@utan41
use dmn_dyna
implicit none
real(dp) :: cm(*), eps(*), sig(*), epsp, hsv(*), dt1, capa, tt, temper, es(6, 6), crv(*), cma(*)
real(dp) :: qmat(3, 3)
character(5) :: etype
logical :: unsym, failel
integer :: nnpcrv(1), n
real(dp) :: F(3, 3)
n = material_number(cm)
if (.not. cm(5) > 0) call refuse('in an implicit run, the fifth constant must be 1')
@unsym
es = reshape(hsv(variables(n) + 1:variables(n) + 36), [6, 6])
if (maxval(abs(es)) > 0) return
F = deformation(n, hsv)
if (.not. determinant(F) > 0) F = identity
es = stiffness_at_rest(n, hsv, temper - cm(1), rotation(F))
es = es(explicit_order, explicit_order)
end subroutine
