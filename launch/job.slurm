#!/usr/bin/env bash
# sbatch [OPTIONS] launch/job.slurm trials problem.toml -o study.h5 --starts 500
#
# Runs `distpr ARGS` until shortly before the time limit, and requeues the job until it is done.
# Submit from a shell in which your MPI is loaded and distpr is on the PATH. See docs/how-to/clusters.md.
#
#SBATCH --job-name=distpr
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -u

margin=${DISTPR_MARGIN:-120} # Seconds kept back for starting the ranks and for a slow disk.
# Since Slurm 22.05, srun does not inherit the job's --cpus-per-task, and would leave a rank's
# threads one core. The variable serves an srun that DISTPR_LAUNCHER names.
cpus=${SRUN_CPUS_PER_TASK:-${SLURM_CPUS_PER_TASK:-}}
[ -z "$cpus" ] || export SRUN_CPUS_PER_TASK=$cpus
# Where a site kills a step at its first bad exit, that would hide status 75 behind a signal. But
# ranks that outlive another by the margin are waiting for one that died, and must be ended.
read -ra launcher <<<"${DISTPR_LAUNCHER:-srun --kill-on-bad-exit=0 --wait=$margin ${cpus:+--cpus-per-task=$cpus}}"
most_restarts=${DISTPR_MAX_RESTARTS:-50}

# One task of a job array shares its id with the whole array.
job=$SLURM_JOB_ID
[ -z "${SLURM_ARRAY_JOB_ID:-}" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

fail() { echo "job.slurm: $*" >&2; exit 2; }

limit=()
left=$(squeue --noheader --jobs "$job" --format %L)
if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
    part=("${BASH_REMATCH[@]}")
    seconds=$((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
    ((seconds > margin)) || fail "the job has $seconds s. Raise --time, or lower DISTPR_MARGIN."
    limit=(--walltime $((seconds - margin)))
elif [ "$left" != UNLIMITED ]; then
    fail "squeue does not say how much time is left."
fi

# scancel and preemption send SIGTERM. Wait for the checkpoint, and leave the job's fate to Slurm.
terminated=
trap 'terminated=yes' TERM

"${launcher[@]}" distpr "$@" --resume "${limit[@]}" </dev/null
status=$?

# Status 75 means "checkpointed, not finished". Any other failure would only happen again.
if [ $status = 75 ] && [ -z "$terminated" ]; then
    if ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        scontrol requeue "$job"
    else
        echo "job.slurm: not finished after $most_restarts restarts. Submit again to go on." >&2
    fi
fi
exit $status
