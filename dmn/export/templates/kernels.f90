! The solver and the laws, translated from their Python source.
module dmn_kernels
use, intrinsic :: iso_fortran_env, only: int64
implicit none
private
public :: dp, step, find_inputs, materials, names, finite, plane, plane_stress, shell, symmetric, &
  inputs, outputs, energy_index, damage_index, viscous, state_size, memory_size, coldest, hottest, &
  modulus
integer, parameter :: dp = selected_real_kind(15), sp = selected_real_kind(6)
real(dp), parameter :: infinity = transfer(9218868437227405312_int64, 1.0_dp)
real(dp), parameter :: not_a_number = transfer(9221120237041090560_int64, 1.0_dp)
@materials
! These are only ever read.
@tables

contains

pure recursive function expm1(x)
real(dp), intent(in) :: x
real(dp) :: expm1, half
half = tanh(x / 2)
expm1 = 2 * half / (1 - half)
end function

recursive subroutine law(number, parameters, strain, state, dt, stress, tangent, new_state, &
  temperature)
integer :: number
real(dp) :: parameters(*), strain(*), state(*), dt, stress(*), tangent(*), new_state(*), &
  temperature(*)
select case (number)
@law_cases
end select
end subroutine

recursive subroutine step(number, strain, dt, temp_rise, linearize, output_values, state, stress, &
  tangent, memory, status)
integer :: number, status
logical :: linearize
real(dp) :: strain(*), dt, temp_rise, output_values(*), state(*), stress(*), tangent(*), memory(*)
select case (number)
@step_cases
end select
end subroutine

recursive subroutine find_inputs(number, element, input_values, status)
integer :: number, element, status
real(dp) :: input_values(*)
select case (number)
@input_cases
end select
end subroutine

@procedures
end module
