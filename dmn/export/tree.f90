  ! The unknowns are the laminates' jump vectors. Node points + k is laminate k.
  pure subroutine split(field, k, jump)
    real(dp), intent(inout) :: field(m, root)
    integer, intent(in) :: k
    real(dp), intent(in) :: jump(d)
    real(dp) :: difference(m)
    difference = matmul(N(:, :, k), jump) / weight(points + k)
    field(:, children(1, k)) = field(:, points + k) + weight(children(2, k)) * difference
    field(:, children(2, k)) = field(:, points + k) - weight(children(1, k)) * difference
  end subroutine

  pure subroutine spread_unknowns(jump, strain)
    real(dp), intent(in) :: jump(d, points - 1)
    real(dp), intent(inout) :: strain(m, root)
    integer :: k
    do k = points - 1, 1, -1
      call split(strain, k, jump(:, k))
    end do
  end subroutine

  pure recursive subroutine newton_step(shift, stress, C, step, change, released)
    real(dp), intent(in) :: shift
    real(dp), intent(inout) :: stress(m, root), C(m, m, root)
    real(dp), intent(out) :: step(d, points - 1), change(m, root), released
    real(dp) :: a(d, m, points), Minv(d, d), contrast(d, m), traction(d), f1
    integer :: i, j, k
    released = 0
    do k = 1, points - 1
      i = children(1, k)
      j = children(2, k)
      f1 = weight(i) / weight(points + k)
      Minv = inverse(matmul(transpose(N(:, :, k)), &
        matmul((1 - f1) * C(:, :, i) + f1 * C(:, :, j), N(:, :, k))), shift)
      contrast = matmul(transpose(N(:, :, k)), C(:, :, j) - C(:, :, i))
      traction = matmul(stress(:, j) - stress(:, i), N(:, :, k))
      a(:, :, k) = matmul(Minv, contrast)
      step(:, k) = matmul(Minv, traction)
      C(:, :, points + k) = f1 * C(:, :, i) &
        + (1 - f1) * (C(:, :, j) - f1 * matmul(transpose(contrast), a(:, :, k)))
      stress(:, points + k) = f1 * stress(:, i) &
        + (1 - f1) * (stress(:, j) - f1 * matmul(step(:, k), contrast))
      released = released + weight(i) * (1 - f1) * dot_product(step(:, k), traction)
    end do
    change(:, root) = 0
    do k = points - 1, 1, -1
      step(:, k) = step(:, k) + matmul(a(:, :, k), change(:, points + k))
      call split(change, k, step(:, k))
    end do
  end subroutine
