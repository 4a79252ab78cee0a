! A deep material network as an Abaqus user material, at small strain.
! It keeps nothing between calls but STATEV, so it is safe on any number of threads.
!
@header
module dmn_network
  implicit none
  integer, parameter :: dp = kind(1.0d0)
  integer, parameter :: elastic = 1, j2 = 2, maxwell = 3
  ! Vectors are Mandel: (11, 22, 33, 12) in 2D and (11, 22, 33, 23, 13, 12) in 3D.
@sizes
  integer :: phase(points), first(points + 1), law(phases)
  real(dp) :: weight(root), Q(m, m, turned), constants(most_constants, phases), alpha(m, phases)
@declarations
@tables

contains

  pure function outer(a, b)
    real(dp), intent(in) :: a(:), b(:)
    real(dp) :: outer(size(a), size(b))
    outer = spread(a, 2, size(b)) * spread(b, 1, size(a))
  end function

  pure function isotropic(bulk, shear) result(C)
    real(dp), intent(in) :: bulk, shear
    real(dp) :: C(m, m)
    integer :: i
    C = 0
    C(1:3, 1:3) = bulk - 2 * shear / 3
    do i = 1, m
      C(i, i) = C(i, i) + 2 * shear
    end do
  end function

  ! h(1) is the kind: 0 for a table of (start, stress, slope), 1 for Voce, 2 for a power law.
  pure subroutine yield_stress(h, p, stress, slope)
    real(dp), intent(in) :: h(:), p
    real(dp), intent(out) :: stress, slope
    integer :: i
    if (nint(h(1)) == 0) then
      do i = nint(h(2)), 2, -1
        if (p >= h(3 * i)) exit
      end do
      slope = h(3 * i + 2)
      stress = h(3 * i + 1) + slope * (p - h(3 * i))
    else if (nint(h(1)) == 1) then
      stress = h(2) + h(3) * (1 - exp(-h(4) * p)) + h(5) * p
      slope = h(3) * h(4) * exp(-h(4) * p) + h(5)
    else
      stress = h(2) + h(3) * p**h(4)
      slope = h(3) * h(4) * max(p, 1d-300)**(h(4) - 1)
    end if
  end subroutine

  ! Radial return. The state is p, then the plastic strain.
  pure subroutine j2_update(c, strain, old, stress, tangent, new)
    real(dp), intent(in) :: c(:), strain(m), old(:)
    real(dp), intent(out) :: stress(m), tangent(m, m), new(:)
    real(dp) :: relative(m), G, modulus, mises, flow, low, high, limit, slope, excess, shrink
    integer :: i
    G = c(2)
    modulus = 3 * G + c(3)
    new = old
    tangent = isotropic(c(1), G)
    stress = matmul(tangent, strain - old(2:))
    relative = stress - 2 * c(3) / 3 * old(2:)
    relative(1:3) = relative(1:3) - sum(stress(1:3)) / 3
    mises = sqrt(1.5_dp * sum(relative**2))
    call yield_stress(c(4:), old(1), limit, slope)
    if (mises - limit <= 1d-12 * mises) return
    low = 0
    high = (mises - limit) / modulus
    flow = high
    do i = 1, 200
      call yield_stress(c(4:), old(1) + flow, limit, slope)
      excess = mises - modulus * flow - limit
      if (abs(excess) <= 1d-14 * mises) exit
      if (excess > 0) low = flow
      if (excess < 0) high = flow
      flow = flow + excess / (modulus + slope)
      if (flow <= low .or. flow >= high) flow = (low + high) / 2
    end do
    shrink = 3 * G * flow / mises
    new(1) = old(1) + flow
    new(2:) = old(2:) + 1.5_dp * flow / mises * relative
    stress = stress - shrink * relative
    tangent = isotropic(c(1), G * (1 - shrink)) &
      - 3 * G * (3 * G / (modulus + slope) - shrink) / mises**2 * outer(relative, relative)
  end subroutine

  ! The state is the last strain, then the strain in each branch's spring.
  pure subroutine maxwell_update(c, strain, old, dt, stress, tangent, new)
    real(dp), intent(in) :: c(:), strain(m), old(:), dt
    real(dp), intent(out) :: stress(m), tangent(m, m), new(:)
    real(dp) :: branch(m, m), age, gained
    integer :: b
    tangent = isotropic(c(1), c(2))
    stress = matmul(tangent, strain)
    new(:m) = strain
    do b = 1, nint(c(3))
      branch = isotropic(c(3 * b + 1), c(3 * b + 2))
      age = dt / c(3 * b + 3)
      gained = 1 - age / 2 + age**2 / 6
      if (age > 1d-4) gained = (1 - exp(-age)) / age
      new(b * m + 1:b * m + m) = exp(-age) * old(b * m + 1:b * m + m) + gained * (strain - old(:m))
      stress = stress + matmul(branch, new(b * m + 1:b * m + m))
      tangent = tangent + gained * branch
    end do
  end subroutine

  ! In plane stress, the strain 33 is iterated until the stress 33 vanishes.
  pure subroutine point_update(law, c, given, old, dt, stress, tangent, new, ok)
    integer, intent(in) :: law
    real(dp), intent(in) :: c(:), given(m), old(:), dt
    real(dp), intent(out) :: stress(m), tangent(m, m), new(:)
    logical, intent(inout) :: ok
    real(dp) :: strain(m), step, low, high, scale
    integer :: i, j
    strain = given
    low = -huge(low)
    high = huge(high)
    scale = sum(abs(given))
    do i = 1, 100
      if (law == j2) then
        call j2_update(c, strain, old, stress, tangent, new)
      else if (law == maxwell) then
        call maxwell_update(c, strain, old, dt, stress, tangent, new)
      else
        do j = 1, m
          tangent(:, j) = c(j * m - m + 1:j * m)
        end do
        stress = matmul(tangent, strain)
      end if
      if (.not. plane_stress) return
      step = -stress(3) / tangent(3, 3)
      if (i == 1) scale = scale + abs(step)
      if (abs(step) <= 1d-13 * scale) then
        stress = stress + step * tangent(:, 3)
        tangent = tangent - outer(tangent(:, 3), tangent(3, :)) / tangent(3, 3)
        return
      end if
      if (step > 0) low = strain(3)
      if (step < 0) high = strain(3)
      strain(3) = strain(3) + step
      if (max(-low, high) < huge(high) .and. (i > 8 .or. strain(3) <= low .or. strain(3) >= high)) &
        strain(3) = (low + high) / 2
    end do
    ok = .false.
  end subroutine

  ! Gauss-Jordan, with pivots kept positive so that a Newton step lowers the energy.
  pure function inverse(matrix, shift) result(B)
    real(dp), intent(in) :: matrix(:, :), shift
    real(dp) :: B(size(matrix, 1), size(matrix, 1)), trace, pivot, factor
    integer :: i, k
    B = matrix
    trace = sum([(abs(matrix(i, i)), i = 1, size(B, 1))])
    do k = 1, size(B, 1)
      pivot = max(abs(B(k, k)), 1d-13 * trace) + shift * trace
      B(k, k) = 1
      B(:, k) = B(:, k) / pivot
      do i = 1, size(B, 1)
        if (i == k) cycle
        factor = B(k, i)
        B(k, i) = 0
        B(:, i) = B(:, i) - factor * B(:, k)
      end do
    end do
  end function

@model

  ! Newton's method on the network's unknowns. Being recursive keeps large arrays to each thread.
  pure recursive subroutine equilibrate(mean, heat, dt, a, old, stress_out, tangent_out, new, ok)
    real(dp), intent(in) :: mean(m), heat, dt, old(:)
    real(dp), intent(inout) :: a(unknowns)
    real(dp), intent(out) :: stress_out(m), tangent_out(m, m), new(:)
    logical, intent(out) :: ok
    real(dp) :: strain(m, root), stress(m, root), C(m, m, root), change(m, root)
    real(dp) :: step(unknowns), own(m), released, energy, slope, length, low, high, shift
    integer :: evaluation, searches, i, j

    ok = .true.
    searches = -1
    shift = 0
    released = 0
    length = 1
    low = 0
    high = 1
    do evaluation = 1, 600
      strain(:, root) = mean
      call spread_unknowns(a, strain)
      do i = 1, points
        own = strain(:, i)
        if (turned == points) own = matmul(own, Q(:, :, min(i, turned)))
        j = phase(i)
        call point_update(law(j), constants(:, j), own - heat * alpha(:, j), &
          old(first(i):first(i + 1) - 1), dt, stress(:, i), C(:, :, i), &
          new(first(i):first(i + 1) - 1), ok)
        if (turned /= points) cycle
        stress(:, i) = matmul(Q(:, :, min(i, turned)), stress(:, i))
        C(:, :, i) = matmul(Q(:, :, min(i, turned)), matmul(C(:, :, i), transpose(Q(:, :, min(i, turned)))))
      end do
      energy = sum(weight(:points) * sum(abs(stress(:, :points) * strain(:, :points)) &
        + stress(:, :points)**2 / modulus, 1))
      if (.not. (ok .and. energy < huge(energy))) exit

      ! Search along the last step for where the energy's slope is small.
      if (searches >= 0 .and. searches < 40 .and. released > 1d-13 * energy) then
        slope = sum(weight(:points) * sum(stress(:, :points) * change(:, :points), 1))
        if (slope > released / 2 .or. (length < 1 .and. slope < -0.7 * released .and. searches < 8)) then
          if (slope > 0) high = length
          if (slope < 0) low = length
          a = a - length * step
          if (low > 0) then
            length = (low + high) / 2
          else
            length = length * max(min(released / (released + slope), 0.5_dp), 0.1_dp)
          end if
          a = a + length * step
          searches = searches + 1
          cycle
        end if
      end if
      if (length < 0.1) shift = max(10 * shift, 1d-9)
      if (length >= 1) shift = merge(shift / 10, 0.0_dp, shift > 1d-14)

      call newton_step(shift, stress, C, step, change, released)
      if (released <= 1d-20 * energy + 1d-28 * modulus * sum(mean**2)) then
        stress_out = stress(:, root)
        tangent_out = C(:, :, root)
        if (shift <= 0) return
        shift = 0
      end if

      a = a + step
      length = 1
      low = 0
      high = 1
      searches = 0
    end do
    ok = .false.
  end subroutine
end module

recursive subroutine umat(stress, statev, ddsdde, sse, spd, scd, rpl, ddsddt, drplde, drpldt, &
    stran, dstran, time, dtime, temp, dtemp, predef, dpred, cmname, ndi, nshr, ntens, &
    nstatv, props, nprops, coords, drot, pnewdt, celent, dfgrd0, dfgrd1, noel, npt, layer, kspt, &
    kstep, kinc)
  use dmn_network
  implicit none
  character(80) :: cmname
  integer :: ndi, nshr, ntens, nstatv, nprops, noel, npt, layer, kspt, kstep, kinc
  real(dp) :: stress(ntens), statev(nstatv), ddsdde(ntens, ntens), sse, spd, scd, rpl
  real(dp) :: ddsddt(ntens), drplde(ntens), drpldt, stran(ntens), dstran(ntens), time(2), dtime
  real(dp) :: temp, dtemp, predef(1), dpred(1), props(nprops), coords(3), drot(3, 3), pnewdt
  real(dp) :: celent, dfgrd0(3, 3), dfgrd1(3, 3)
  real(dp) :: strain(m), mean(m), C(m, m), a(unknowns), new(variables), heat
  real(dp) :: scale(size(place))
  logical :: ok

  if (ntens /= size(place) .or. nshr /= m - 3 .or. nstatv < unknowns + variables) then
    write (*, *) 'UMAT: this network needs NTENS =', size(place), 'and *DEPVAR', unknowns + variables
    error stop
  end if
  ! Abaqus has engineering shear strain and plain shear stress.
  scale = merge(sqrt(0.5_dp), 1.0_dp, place > 3)
  strain = 0
  strain(place) = scale * (stran + dstran)
  heat = temp + dtemp
  if (nprops > 0) heat = heat - props(1)
  a = statev(:unknowns)
  call equilibrate(strain, heat, dtime, a, &
    statev(unknowns + 1:unknowns + variables), mean, C, new, ok)
  if (.not. ok) then
    pnewdt = min(pnewdt, 0.25_dp)
    C = isotropic(modulus, modulus / 2)
  else
    stress = scale * mean(place)
    statev(:unknowns) = a
    statev(unknowns + 1:unknowns + variables) = new
  end if
  ddsdde = outer(scale, scale) * C(place, place)
end subroutine
