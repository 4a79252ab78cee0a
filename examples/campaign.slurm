#!/bin/bash
#SBATCH --job-name=rve-sample
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --requeue

# Submit from a folder that all nodes share. After a time-out, submit again: it resumes.
source .venv/bin/activate
export OMP_NUM_THREADS=1
mpiexec -n "$SLURM_NTASKS" rve sample "${1:-spinodal}" -o data.npz --samples 3000
