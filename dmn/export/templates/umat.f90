module dmn_implicit
use dmn_point
implicit none

contains

! CalculiX gives Green's strain, and expects the second Piola-Kirchhoff stress and its derivative.
recursive subroutine in_green_strain(n, E, dt, heat, state, stress, C, status)
integer, intent(in) :: n
real(dp), intent(in) :: E(3, 3), dt, heat
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6)
integer, intent(out) :: status
real(dp) :: F(3, 3), back(3, 3), P(3, 3), S(3, 3), change(3, 3), tangent(9, 9)
integer :: i, k
! Any F with that strain serves; this one is Cholesky's factor.
F = identity + 2 * E
status = failed
do k = 1, 3
  if (.not. F(k, k) > 0) return
  F(k, k:) = F(k, k:) / sqrt(F(k, k))
  do i = k + 1, 3
    F(i, i:) = F(i, i:) - F(k, i) * F(k, i:)
    F(i, k) = 0
  end do
end do
call update(n, F, dt, heat, .true., state, P, tangent, status)
back = transpose(cofactor(F)) / determinant(F)
S = matmul(back, P)
stress = components(S)
do k = 1, 6
  change = matmul(transpose(back), unit_strain(k))
  C(:, k) = components(matmul(back, applied(tangent, change) - matmul(change, S)))
end do
end subroutine

! At small strain, the cell's axes rotate with every DROT.
recursive subroutine in_small_strain(n, change, drot, dt, heat, state, stress, C, status)
integer, intent(in) :: n
real(dp), intent(in) :: change(3, 3), drot(3, 3), dt, heat
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6)
integer, intent(out) :: status
real(dp) :: R(3, 3), P(3, 3), tangent(9, 9)
R = identity + stored(n, state, turn)
if (abs(determinant(drot) - 1) < 1d-3) R = matmul(drot, R)
call increment(n, change, R, dt, heat, .true., state, P, tangent, status)
if (status == converged) call cauchy(n, identity, P, tangent, stress, C)
end subroutine

! With *ORIENTATION, Abaqus gives U R for F, and wants the stress in axes that rotate with R.
recursive subroutine in_finite_strain(n, given, oriented, dt, heat, state, stress, C, status)
integer, intent(in) :: n
real(dp), intent(in) :: given(3, 3), dt, heat
logical, intent(in) :: oriented
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6)
integer, intent(out) :: status
real(dp) :: F(3, 3), P(3, 3), tangent(9, 9)
F = given
if (oriented .and. determinant(F) > 0) F = matmul(F, transpose(rotation(F)))
call update(n, F, dt, heat, .true., state, P, tangent, status)
if (status == converged) call cauchy(n, F, P, tangent, stress, C)
end subroutine

! Whether F has that Green strain, in some axes.
pure recursive logical function is_green(E, F)
real(dp), intent(in) :: E(3, 3), F(3, 3)
real(dp) :: own(3, 3)
own = (matmul(transpose(F), F) - identity) / 2
is_green = .not. abs(norm2(own) - norm2(E)) + abs(sum((own - E) * identity)) &
  > 1d-7 * norm2(E) + 1d-12
end function

! Whether the material rotates, though DROT says that it does not.
pure recursive logical function has_turning_axes(drot, before, after)
real(dp), intent(in) :: drot(3, 3), before(3, 3), after(3, 3)
has_turning_axes = .false.
if (maxval(abs(drot - identity)) > 1d-12) return
if (.not. min(determinant(before), determinant(after)) > 0) return
has_turning_axes = maxval(abs(rotation(after) - rotation(before))) > 1d-5
end function
end module

recursive subroutine umat(stress, statev, ddsdde, sse, spd, scd, rpl, ddsddt, drplde, drpldt, &
  stran, dstran, time, dtime, temp, dtemp, predef, dpred, cmname, ndi, nshr, ntens, &
  nstatv, props, nprops, coords, drot, pnewdt, celent, dfgrd0, dfgrd1, noel, npt, layer, kspt, &
  kstep, kinc)
use dmn_implicit
implicit none
character(80) :: cmname
integer :: ndi, nshr, ntens, nstatv, nprops, noel, npt, layer, kspt, kstep(*), kinc
real(dp) :: stress(ntens), statev(nstatv), ddsdde(ntens, ntens), sse, spd, scd, rpl
real(dp) :: ddsddt(ntens), drplde(ntens), drpldt, stran(ntens), dstran(ntens), time(2), dtime
real(dp) :: temp, dtemp, predef(1), dpred(1), props(nprops), coords(3), drot(3, 3), pnewdt
real(dp) :: celent, dfgrd0(3, 3), dfgrd1(3, 3)
real(dp) :: six(6), strain(3, 3), change(3, 3), C(6, 6), heat, first_heat
integer :: n, place(6), status
logical :: calculix, new
real(dp) :: axes
n = named(cmname)
call check_material(n, cmname, nstatv)
call locate(n, noel, statev)
if (plane_stress(n) .and. (ndi /= 2 .or. nshr /= 1)) call refuse('material ' // trim(names(n)) // &
  ' is for plane stress, with three components')
if (.not. plane_stress(n) .and. ndi /= 3) call refuse('material ' // trim(names(n)) // &
  ' is for solids and plane strain')
place = [1, 2, merge(4, 3, plane_stress(n)), 4, 5, 6]
first_heat = temp
if (nprops > 0) first_heat = temp - props(1)
heat = first_heat + dtemp
! Abaqus passes a large PNEWDT, and CalculiX a negative one.
calculix = pnewdt < 0
new = .not. statev(outputs(n) + started) > 0
six = 0
six(place(:ntens)) = stress
! CalculiX gives only the temperature at the step's end, which stands in for that at its start.
if (calculix .and. .not. maxval(abs(six)) > 0) first_heat = 0
call prestress(n, six, first_heat, statev, status)
call check_status(status)
six = 0
six(place(:ntens)) = stran + dstran
strain = tensor(six, 0.5_dp)
if (.not. finite(n)) then
  ! An import into Abaqus may reset the total strain, so a point continues from the stored one.
  six(place(:ntens)) = dstran
  change = tensor(six, 0.5_dp)
  if (calculix .or. new) change = strain - stored(n, statev, total)
  call in_small_strain(n, change, merge(identity, drot, calculix), dtime, heat, statev, six, C, &
    status)
else if (calculix) then
  ! KSTEP has the step's kind, whether this iteration's strain is more than linearised, and whether
  ! the step is a perturbation.
  if (any(kstep(2) == [1, 4]) .and. kstep(4) == 0) then
    if (.not. is_green(tensor(stran, 0.5_dp), dfgrd0) .or. &
      (kstep(3) == 1 .and. .not. is_green(strain, dfgrd1))) &
      call refuse('in CalculiX a finite-strain material ' // &
      'needs NLGEOM, a name that starts with ABAQUS ' // 'but not ABAQUSNL, and no *EXPANSION')
  end if
  call in_green_strain(n, strain, dtime, heat, statev, six, C, status)
else
  if (maxval(abs(dfgrd1 - identity)) <= 0 .and. maxval(abs(dstran)) > 1d-10 .and. &
    maxval(abs(dfgrd0 - identity)) <= 0) call refuse('a finite-strain material needs NLGEOM')
  axes = 0
  if (nprops > 1) axes = props(2)
  if (.not. abs(axes) > 0 .and. npt == 1 .and. pnewdt >= 1 .and. &
    has_turning_axes(drot, dfgrd0, dfgrd1)) then
    write (*, '(3a)') 'DMN warning: element ', trim(numeral(noel)), &
      ' seems to have *ORIENTATION; ' // 'if so, set the second constant to 1, ' // &
      'and else to -1'
  end if
  call in_finite_strain(n, dfgrd1, axes > 0, dtime, heat, statev, six, C, status)
end if
if (status == failed) then
  pnewdt = merge(0.25_dp, min(pnewdt, 0.25_dp), calculix)
  C = stiffness_at_rest(n, statev, heat, identity)
else
  call check_status(status)
  stress = six(place(:ntens))
end if
ddsdde = C(place(:ntens), place(:ntens))
end subroutine
