module dmn_implicit
use dmn_point
implicit none

contains

! CalculiX gives Green's strain, and expects the second Piola-Kirchhoff stress and its derivative.
recursive subroutine in_green_strain(n, E, dt, temp_rise, state, stress, C, status)
integer, intent(in) :: n
real(dp), intent(in) :: E(3, 3), dt, temp_rise
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6)
integer, intent(out) :: status
real(dp) :: F(3, 3), F_inverse(3, 3), P(3, 3), S(3, 3), change(3, 3), tangent(9, 9)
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
call update(n, F, dt, temp_rise, .true., state, P, tangent, status)
F_inverse = transpose(cofactor(F)) / determinant(F)
S = matmul(F_inverse, P)
stress = components(S)
do k = 1, 6
  change = matmul(transpose(F_inverse), unit_strain(k))
  C(:, k) = components(matmul(F_inverse, double_dot(tangent, change) - matmul(change, S)))
end do
end subroutine

! At small strain, the cell's axes rotate with every DROT.
recursive subroutine in_small_strain(n, change, drot, dt, temp_rise, state, stress, C, status)
integer, intent(in) :: n
real(dp), intent(in) :: change(3, 3), drot(3, 3), dt, temp_rise
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6)
integer, intent(out) :: status
real(dp) :: R(3, 3), P(3, 3), tangent(9, 9)
R = identity + stored(n, state, rotation_index)
if (abs(determinant(drot) - 1) < 1d-3) R = matmul(drot, R)
call increment(n, change, R, dt, temp_rise, .true., state, P, tangent, status)
if (status == converged) call cauchy(n, identity, P, tangent, stress, C)
end subroutine

! With *ORIENTATION, Abaqus gives U R for F, and wants the stress in axes that rotate with R.
recursive subroutine in_finite_strain(n, given, oriented, dt, temp_rise, state, stress, C, status)
integer, intent(in) :: n
real(dp), intent(in) :: given(3, 3), dt, temp_rise
logical, intent(in) :: oriented
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6)
integer, intent(out) :: status
real(dp) :: F(3, 3), P(3, 3), tangent(9, 9)
F = given
if (oriented .and. determinant(F) > 0) F = matmul(F, transpose(rotation(F)))
call update(n, F, dt, temp_rise, .true., state, P, tangent, status)
if (status == converged) call cauchy(n, F, P, tangent, stress, C)
end subroutine

! Abaqus's total hybrid formulation gives the volume, in place of that of F. It wants the tangent at
! a fixed volume, plus the bulk modulus.
recursive subroutine in_hybrid_form(n, F, volume, oriented, dt, temp_rise, state, stress, C, bulk, &
  status)
integer, intent(in) :: n
real(dp), intent(in) :: F(3, 3), volume, dt, temp_rise
logical, intent(in) :: oriented
real(dp), intent(inout) :: state(*)
real(dp), intent(out) :: stress(6), C(6, 6), bulk
integer, intent(out) :: status
real(dp) :: ratio, mean, deviator(6, 6)
integer :: k
status = failed
bulk = modulus(n)
if (.not. (determinant(F) > 0 .and. volume > 0)) return
ratio = volume / determinant(F)
call in_finite_strain(n, ratio**(1.0_dp / 3) * F, oriented, dt, temp_rise, state, stress, C, status)
if (status /= converged) return
deviator = 0
deviator(:3, :3) = -1.0_dp / 3
do k = 1, 6
  deviator(k, k) = deviator(k, k) + 1
end do
mean = sum(stress(:3)) / 3
bulk = (sum(C(:3, :3)) / 9 - mean) / ratio
stress = ratio * matmul(deviator, stress)
stress(:3) = stress(:3) + mean
C = ratio * matmul(deviator, matmul(C, deviator))
C(:3, :3) = C(:3, :3) + bulk
end subroutine

! Whether F has that Green strain, in some axes.
pure recursive logical function is_green(E, F)
real(dp), intent(in) :: E(3, 3), F(3, 3)
real(dp) :: E_of_F(3, 3)
E_of_F = (matmul(transpose(F), F) - identity) / 2
is_green = .not. abs(norm2(E_of_F) - norm2(E)) + abs(sum((E_of_F - E) * identity)) &
  > 1d-7 * norm2(E) + 1d-12
end function

! Whether the material rotates, though DROT says that it does not.
pure recursive logical function has_rotating_axes(drot, before, after)
real(dp), intent(in) :: drot(3, 3), before(3, 3), after(3, 3)
has_rotating_axes = .false.
if (maxval(abs(drot - identity)) > 1d-12) return
if (.not. min(determinant(before), determinant(after)) > 0) return
has_rotating_axes = maxval(abs(rotation(after) - rotation(before))) > 1d-5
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
real(dp) :: stress(*), statev(nstatv), ddsdde(ntens, ntens), sse, spd, scd, rpl
real(dp) :: ddsddt(ntens), drplde(ntens), drpldt, stran(ntens), dstran(ntens), time(2), dtime
real(dp) :: temp, dtemp, predef(1), dpred(1), props(nprops), coords(3), drot(3, 3), pnewdt
real(dp) :: celent, dfgrd0(3, 3), dfgrd1(3, 3)
real(dp) :: voigt(6), strain(3, 3), change(3, 3), C(6, 6), temp_rise, old_temp_rise
integer :: n, order(6), status
logical :: calculix, first_call, hybrid, intact
real(dp) :: orientation_flag, length, P(3, 3), tangent(9, 9)
n = material_by_name(cmname)
call check_material(n, cmname, nstatv)
call set_inputs(n, noel, statev)
if (plane_stress(n) .and. (ndi /= 2 .or. nshr /= 1)) call refuse('material ' // trim(names(n)) // &
  ' is for plane stress, with three components; ' // &
  'in CalculiX, shells are solids')
if (.not. plane_stress(n) .and. ndi /= 3) call refuse('material ' // trim(names(n)) // &
  ' is for solids and plane strain; ' // 'export it with plane = "stress"')
order = [1, 2, merge(4, 3, plane_stress(n)), 4, 5, 6]
old_temp_rise = temp
if (nprops > 0) old_temp_rise = temp - props(1)
temp_rise = old_temp_rise + dtemp
! Abaqus passes a large PNEWDT, and CalculiX a negative one.
calculix = pnewdt < 0
! CalculiX does not set CELENT.
length = merge(0.0_dp, celent, calculix)
if (nprops > 3) length = merge(props(4), length, props(4) > 0)
call set_length(n, length, statev)
intact = damage_index(n) > 0
if (intact) intact = .not. statev(damage_index(n)) > 0
hybrid = .false.
if (nprops > 2) hybrid = props(3) > 0
if (hybrid .and. (calculix .or. .not. finite(n))) call refuse('the total hybrid ' // &
  'formulation is for Abaqus at ' // 'finite strain; set the third constant to 0')
first_call = .not. statev(outputs(n) + in_use_index) > 0
voigt = 0
voigt(order(:ntens)) = stress(:ntens)
! CalculiX gives only the temperature at the step's end, which stands in for that at its start.
if (calculix .and. .not. maxval(abs(voigt)) > 0) old_temp_rise = 0
call prestress(n, voigt, old_temp_rise, statev, status)
call check_status(status)
! A shift of time needs the temperature that the first step starts from, even if that is zero.
if (.not. (calculix .or. statev(outputs(n) + in_use_index) > 0) .and. abs(dtemp) > 0) &
  call update(n, merge(identity, 0.0_dp, finite(n)), 0.0_dp, 0.0_dp, .false., statev, P, tangent, &
  status)
voigt = 0
voigt(order(:ntens)) = stran + dstran
strain = tensor(voigt, 0.5_dp)
if (.not. finite(n)) then
  ! An import into Abaqus may reset the total strain, so a point continues from the stored one.
  voigt(order(:ntens)) = dstran
  change = tensor(voigt, 0.5_dp)
  if (calculix .or. first_call) change = strain - stored(n, statev, strain_index)
  call in_small_strain(n, change, merge(identity, drot, calculix), dtime, temp_rise, statev, &
    voigt, C, status)
else if (calculix) then
  ! KSTEP has the step's kind, whether this iteration's strain is more than linearised, and whether
  ! the step is a perturbation.
  if (any(kstep(2) == [1, 4]) .and. kstep(4) == 0) then
    if (.not. is_green(tensor(stran, 0.5_dp), dfgrd0) .or. &
      (kstep(3) == 1 .and. .not. is_green(strain, dfgrd1))) &
      call refuse('in CalculiX a finite-strain material ' // &
      'needs NLGEOM, a name that starts with ABAQUS ' // 'but not ABAQUSNL, and no *EXPANSION')
  end if
  call in_green_strain(n, strain, dtime, temp_rise, statev, voigt, C, status)
else
  if (maxval(abs(dfgrd1 - identity)) <= 0 .and. maxval(abs(dstran)) > 1d-10 .and. &
    maxval(abs(dfgrd0 - identity)) <= 0) call refuse('a finite-strain material needs NLGEOM')
  orientation_flag = 0
  if (nprops > 1) orientation_flag = props(2)
  if (.not. abs(orientation_flag) > 0 .and. npt == 1 .and. pnewdt >= 1 .and. &
    has_rotating_axes(drot, dfgrd0, dfgrd1)) then
    write (*, '(3a)') 'DMN warning: element ', trim(to_string(noel)), &
      ' seems to have *ORIENTATION; ' // 'if so, set the second constant to 1, ' // &
      'and else to -1'
  end if
  if (hybrid) then
    call in_hybrid_form(n, dfgrd1, stress(ntens + 1), orientation_flag > 0, dtime, temp_rise, &
      statev, voigt, C, stress(ntens + 2), status)
    stress(ntens + 3) = 0
  else
    call in_finite_strain(n, dfgrd1, orientation_flag > 0, dtime, temp_rise, statev, voigt, C, &
      status)
  end if
end if
if (status == failed) then
  pnewdt = merge(0.25_dp, min(pnewdt, 0.25_dp), calculix)
  C = stiffness_at_rest(n, statev, temp_rise, identity)
else
  call check_status(status)
  stress(:ntens) = voigt(order(:ntens))
  ! Broken points are in equilibrium at any strain, so a wild iteration would pass for a solution.
  if (intact .and. is_broken(n, statev)) then
    if (statev(damage_index(n) + length_offset) <= statev(damage_index(n) + largest_offset)) &
      pnewdt = merge(0.25_dp, min(pnewdt, 0.25_dp), calculix)
  end if
  if (energy_index(n) > 0) then
    sse = statev(energy_index(n))
    if (viscous(n)) scd = statev(energy_index(n) + 1)
    if (.not. viscous(n)) spd = statev(energy_index(n) + 1)
  end if
end if
ddsdde = C(order(:ntens), order(:ntens))
end subroutine
