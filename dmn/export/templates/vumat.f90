recursive subroutine vumat(nblock, ndir, nshr, nstatev, nfieldv, nprops, lanneal, stepTime, &
  totalTime, dt, cmname, coordMp, charLength, props, density, strainInc, relSpinInc, tempOld, &
  stretchOld, defgradOld, fieldOld, stressOld, stateOld, enerInternOld, enerInelasOld, tempNew, &
  stretchNew, defgradNew, fieldNew, stressNew, stateNew, enerInternNew, enerInelasNew)
use dmn_point
implicit none
integer :: nblock, ndir, nshr, nstatev, nfieldv, nprops, lanneal
character(80) :: cmname
real(dp) :: stepTime, totalTime, dt, coordMp(nblock, *), charLength(nblock), props(nprops)
real(dp) :: density(nblock), strainInc(nblock, ndir + nshr), relSpinInc(nblock, nshr)
real(dp) :: tempOld(nblock), stretchOld(nblock, ndir + nshr), defgradOld(nblock, *)
real(dp) :: fieldOld(nblock, *), stressOld(nblock, ndir + nshr), stateOld(nblock, nstatev)
real(dp) :: enerInternOld(nblock), enerInelasOld(nblock), tempNew(nblock)
real(dp) :: stretchNew(nblock, ndir + nshr), defgradNew(nblock, *), fieldNew(nblock, *)
real(dp) :: stressNew(nblock, ndir + nshr), stateNew(nblock, nstatev)
real(dp) :: enerInternNew(nblock), enerInelasNew(nblock)
! Abaqus/Explicit's shear strains are a tensor's components.
real(dp), parameter :: engineering(6) = [1, 1, 1, 2, 2, 2]
real(dp) :: before(6), after(6), change(6), voigt(6), C(6, 6), U(3, 3), P(3, 3), tangent(9, 9)
real(dp) :: stress_free, plane_strain_flag, dissipated
real(dp), allocatable :: state(:)
integer :: n, k, m, status
logical :: data_check
n = material_by_name(cmname)
call check_material(n, cmname, nstatev)
! Two single-precision numbers near 1 read as a double near 1/128.
if (abs(stretchOld(1, 1) - 0.01_dp) < 0.008_dp) call refuse('run with double=both')
if (ndir /= 3 .or. (plane_stress(n) .and. nshr /= 1)) call refuse('material ' // &
  trim(names(n)) // ' is not for this kind of element')
stress_free = 0
plane_strain_flag = 0
if (nprops > 0) stress_free = props(1)
if (nprops > 1) plane_strain_flag = props(2)
! A shell comes with the same arguments as an element in plane strain.
if (nshr == 1 .and. .not. (plane(n) .or. shell(n) .or. plane_strain_flag > 0)) &
  call refuse('material ' // trim(names(n)) // ' is not for shells or plane stress; ' // &
  'for plane strain or axisymmetry, ' // 'set the second constant to 1')
if (lanneal /= 0) call refuse('a network cannot be annealed')
m = ndir + nshr
allocate (state(nstatev))
! Abaqus first tries made-up strains, to find the stable time step.
data_check = .not. (stepTime > 0 .or. totalTime > 0)
do k = 1, nblock
  state = stateOld(k, :)
  call set_inputs(n, 0, state)
  call set_length(n, charLength(k), state)
  if (data_check .and. (k == 1 .or. inputs(n) > 0 .or. &
    abs(tempOld(k) - tempOld(max(k - 1, 1))) > 0)) &
    C = stiffness_at_rest(n, state, tempOld(k) - stress_free, identity)
  before = 0
  before(explicit_order(:m)) = stressOld(k, :)
  change = 0
  change(explicit_order(:m)) = strainInc(k, :)
  if (data_check) then
    after = before + matmul(C, engineering * change)
  else
    call prestress(n, before, tempOld(k) - stress_free, state, status)
    call check_status(status)
    if (finite(n)) then
      voigt = 0
      voigt(explicit_order(:m)) = stretchNew(k, :)
      U = tensor(voigt, 1.0_dp)
      call update(n, U, dt, tempNew(k) - stress_free, .false., state, P, tangent, status)
      P = matmul(P, U) / determinant(U)
    else
      ! The host's axes rotate with the material, so the cell keeps any rotation from an import.
      call increment(n, tensor(change, 1.0_dp), identity + stored(n, state, rotation_index), dt, &
        tempNew(k) - stress_free, .false., state, P, tangent, status)
    end if
    call check_status(status)
    after = components(P)
  end if
  ! Abaqus takes the change of a shell's thickness from here.
  if (shell(n)) strainInc(k, 3) = state(outputs(n)) - stateOld(k, outputs(n))
  stressNew(k, :) = after(explicit_order(:m))
  stateNew(k, :) = state
  enerInternNew(k) = enerInternOld(k) &
    + sum((before + after) * engineering * change) / 2 / density(k)
  enerInelasNew(k) = enerInelasOld(k)
  if (energy_index(n) > 0 .and. .not. data_check) then
    dissipated = state(energy_index(n) + 1) - stateOld(k, energy_index(n) + 1)
    if (finite(n)) dissipated = dissipated / determinant(U)
    enerInelasNew(k) = enerInelasOld(k) + dissipated / density(k)
  end if
end do
end subroutine
