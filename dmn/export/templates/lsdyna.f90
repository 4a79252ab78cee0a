module dmn_dyna
use dmn_point
implicit none
! Its shears are 12, 23 and 31, as engineering strains.
integer, parameter :: place(6) = [1, 2, 3, 4, 6, 5]

contains

! The history variables are the state, the tangent, and then LS-DYNA's own F.
recursive integer function numbered(cm)
real(dp), intent(in) :: cm(*)
if (.not. (cm(2) >= 1 .and. cm(2) <= materials)) call refuse('the second constant must be ' // &
  'the number of a material, and LS-DYNA ' // 'must run in double precision')
numbered = nint(cm(2))
end function
end module

recursive subroutine umat41(cm, eps, sig, epsp, hsv, dt1, capa, etype, tt, temper, failel, crv, &
  nnpcrv, cma, qmat, elsiz, idele, reject)
use, intrinsic :: iso_fortran_env, only: int64
use dmn_dyna
implicit none
real(dp) :: cm(*), eps(*), sig(*), epsp, hsv(*), dt1, capa, tt, temper, crv(*), cma(*), qmat(3, 3)
real(dp) :: elsiz
character(5) :: etype
logical :: failel, reject
integer :: nnpcrv(*)
integer(int64) :: idele
real(dp) :: six(6), total(6), C(6, 6), given(3, 3), P(3, 3), tangent(9, 9)
integer :: n, at, last, status
logical :: linearize
n = numbered(cm)
if (etype /= 'solid' .and. etype /= 'sld2d' .and. etype /= 'sldax') call refuse('material ' // &
  trim(names(n)) // ' is for solid elements, not ' // etype)
call locate(n, int(idele), hsv)
linearize = cm(5) > 0
at = outputs(n) + kept
last = variables(n) + 36
six(place) = sig(:6)
call prestress(n, six, hsv, status)
call check_status(status)
if (finite(n)) then
  given = reshape(hsv(last + 1:last + 9), [3, 3])
  if (maxval(abs(given)) <= 0) call refuse('a finite-strain material needs IHYPER = 1 ' // &
    'and NHV = ' // trim(numeral(last)))
else
  total(place) = eps(:6)
  total = total + hsv(at:at + 5)
  given = tensor(total, 0.5_dp)
end if
call update(n, given, dt1, temper - cm(1), linearize, hsv, P, tangent, status)
if (status == failed .and. linearize) then
  reject = .true.
  return
end if
call check_status(status)
if (.not. finite(n)) hsv(at:at + 5) = total
call cauchy(n, given, P, tangent, six, C)
sig(:6) = six(place)
if (linearize) hsv(last - 35:last) = reshape(C(place, place), [36])
end subroutine

recursive subroutine utan41(cm, eps, sig, epsp, hsv, dt1, unsym, capa, etype, tt, temper, es, crv, &
  nnpcrv, failel, cma, qmat)
use dmn_dyna
implicit none
real(dp) :: cm(*), eps(*), sig(*), epsp, hsv(*), dt1, capa, tt, temper, es(6, 6), crv(*), cma(*)
real(dp) :: qmat(3, 3)
character(5) :: etype
logical :: unsym, failel
integer :: nnpcrv(*), n
n = numbered(cm)
if (.not. cm(5) > 0) call refuse('in an implicit run, the fifth constant must be 1')
es = reshape(hsv(variables(n) + 1:variables(n) + 36), [6, 6])
if (maxval(abs(es)) > 0) return
es = stiffness_at_rest(n, hsv)
es = es(place, place)
end subroutine
