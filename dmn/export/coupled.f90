  ! The unknowns are the modes' amplitudes, and the root is the mean.
  pure subroutine spread_unknowns(a, strain)
    real(dp), intent(in) :: a(unknowns)
    real(dp), intent(inout) :: strain(m, root)
    integer :: i
    do i = 1, points
      strain(:, i) = strain(:, root) + matmul(a, modes(:, :, i))
    end do
  end subroutine

  pure recursive subroutine newton_step(shift, stress, C, step, change, released)
    real(dp), intent(in) :: shift
    real(dp), intent(inout) :: stress(m, root), C(m, m, root)
    real(dp), intent(out) :: step(unknowns), change(m, root), released
    real(dp) :: H(unknowns, unknowns), K(unknowns, m), own(unknowns, m), force(unknowns)
    integer :: i, j, n
    H = 0
    K = 0
    force = 0
    stress(:, root) = matmul(stress(:, :points), weight(:points))
    C(:, :, root) = 0
    do i = 1, points
      own = matmul(modes(:, :, i), weight(i) * C(:, :, i))
      do n = 1, unknowns
        do j = 1, m
          H(n:, n) = H(n:, n) + own(n:, j) * modes(n, j, i)
        end do
      end do
      K = K + own
      force = force + matmul(modes(:, :, i), weight(i) * stress(:, i))
      C(:, :, root) = C(:, :, root) + weight(i) * C(:, :, i)
    end do
    do n = 1, unknowns
      H(n, n + 1:) = H(n + 1:, n)
    end do
    H = inverse(H, shift)
    step = -matmul(H, force)
    released = -dot_product(step, force)
    stress(:, root) = stress(:, root) + matmul(step, K)
    C(:, :, root) = C(:, :, root) - matmul(transpose(K), matmul(H, K))
    change(:, root) = 0
    call spread_unknowns(step, change)
  end subroutine
