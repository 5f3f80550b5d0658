# Sourced after common.sh. Makes two hosts, which are network namespaces joined by a veth pair
# called `wire`, and sets $launch to a command that starts one rank on each. Needs root and iproute2.

prefix=distpr-$$
clean_up() {
    local host
    for host in "$prefix"-{1,2}; do
        ip netns pids "$host" | xargs --no-run-if-empty kill -KILL
        ip netns delete "$host"
    done 2>/dev/null
}

for n in 1 2; do
    ip netns add "$prefix-$n" || fail "cannot make a network namespace; this needs root."
done
quietly ip -n "$prefix-1" link add name wire type veth peer name wire netns "$prefix-2"
for n in 1 2; do
    quietly ip -n "$prefix-$n" address add "10.0.0.$n/24" dev wire
    quietly ip -n "$prefix-$n" link set dev wire up
    quietly ip -n "$prefix-$n" link set dev lo up
done
# The kernel may take a second to report a link as up, and until then MPI would pass over it.
for n in 1 2; do
    quietly bash -c "until ip -n $prefix-$n link show wire | grep -q 'state UP'; do sleep 0.1; done"
done

# Stands in for ssh. Each host has its own name, or MPI would take the two for one.
cat >enter <<END
#!/usr/bin/env bash
while [[ \$1 == -* ]]; do shift; done
host=$prefix-\${1##*.}
shift
exec ip netns exec "\$host" unshare --uts bash -c "hostname \$host && \$*"
END
chmod +x enter

if "$mpiexec" --version 2>&1 | grep -q HYDRA; then
    launch=(env MPIR_CVAR_NOLOCAL=1 "UCX_TLS=tcp,self" UCX_NET_DEVICES=wire FI_PROVIDER=tcp
        "$mpiexec" -launcher ssh -launcher-exec "$work/enter" -iface wire -hosts)
else
    launch=("$mpiexec" --mca plm_rsh_agent "$work/enter" --mca pml ob1 --mca btl "tcp,self"
        --bind-to none --host)
fi
launch=(ip netns exec "$prefix-1" "${launch[@]}" "10.0.0.1,10.0.0.2" -n 2)
