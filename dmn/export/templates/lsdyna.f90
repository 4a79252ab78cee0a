module dmn_dyna
use dmn_point
implicit none
! LS-DYNA's shears are 12, 23 and 31, as engineering strains.
integer, parameter :: place(6) = [1, 2, 3, 4, 6, 5]

contains

! The history variables are the state, the tangent, and then LS-DYNA's own F.
recursive integer function numbered(cm)
real(dp), intent(in) :: cm(*)
if (.not. (cm(2) >= 1 .and. cm(2) <= materials)) call refuse('the second constant must be ' // &
  'the number of a material, and LS-DYNA ' // 'must run in double precision')
numbered = nint(cm(2))
end function

! With IORTHO = 1 and IHYPER = -1, F's columns are along the cell's axes and its rows are global.
pure recursive function deformation(n, hsv) result(F)
integer, intent(in) :: n
real(dp), intent(in) :: hsv(*)
real(dp) :: F(3, 3)
F = identity
if (finite(n)) F = reshape(hsv(variables(n) + 37:variables(n) + 45), [3, 3])
end function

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
real(dp) :: six(6), C(6, 6), F(3, 3), R(3, 3), P(3, 3), tangent(9, 9), heat
integer :: n, last, status
logical :: linearize
n = numbered(cm)
if (etype /= 'solid' .and. etype /= 'sld2d' .and. etype /= 'sldax') call refuse('material ' // &
  trim(names(n)) // ' is for solid elements, not ' // etype)
if (inputs(n) > 0) call locate(n, int(idele), hsv)
linearize = cm(5) > 0
heat = temper - cm(1)
last = variables(n) + 36
F = deformation(n, hsv)
if (maxval(abs(F)) <= 0) call refuse('a finite-strain material needs IHYPER = -1 ' // &
  'and NHV = ' // trim(numeral(last)))
! Only a call before the first step has the initial temperature. An initial stress comes near it.
if (.not. hsv(outputs(n) + started) > 0 .and. determinant(F) > 0 .and. &
  (maxval(abs(sig(:6))) > 0 .or. .not. tt + dt1 + maxval(abs(eps(:6))) > 0)) then
  six(place) = sig(:6)
  R = rotation(F)
  call prestress(n, components(matmul(transpose(R), matmul(tensor(six, 1.0_dp), R))), heat, hsv, &
    status)
  call check_status(status)
end if
if (finite(n)) then
  call update(n, F, dt1, heat, linearize, hsv, P, tangent, status)
else
  six(place) = eps(:6)
  call increment(n, tensor(six, 0.5_dp), identity, dt1, heat, linearize, hsv, P, tangent, status)
end if
@reject
call check_status(status)
call cauchy(n, F, P, tangent, six, C)
sig(:6) = six(place)
if (.not. linearize) return
if (finite(n)) C = truesdell(C, six)
hsv(last - 35:last) = reshape(C(place, place), [36])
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
n = numbered(cm)
if (.not. cm(5) > 0) call refuse('in an implicit run, the fifth constant must be 1')
@unsym
es = reshape(hsv(variables(n) + 1:variables(n) + 36), [6, 6])
if (maxval(abs(es)) > 0) return
F = deformation(n, hsv)
if (.not. determinant(F) > 0) F = identity
es = stiffness_at_rest(n, hsv, temper - cm(1), rotation(F))
es = es(place, place)
end subroutine
