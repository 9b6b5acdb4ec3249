/** The admin API, for tests that are not about the command line. A failure throws its `Err`. */
export function adminOf(daemon) {
  const call = (route, body = {}, signal) => daemon.post(`/v1/${route}`, body, signal);
  return {
    call,
    snapshot: (name, snapshot, more) => call('snapshot.create', { name, snapshot, ...more }),
    snapshots: async (name) => (await call('snapshot.list', { name })).snapshots,
    restore: (name, snapshot) => call('snapshot.restore', { name, snapshot }),
    removeSnapshot: (name, snapshot) => call('snapshot.remove', { name, snapshot }),
    trash: async () => (await call('volume.list')).trash.map(({ name }) => name),
    check: async (repair = false) => (await call('root.check', { repair })).findings,
    jobs: async () => (await call('job.list')).jobs,
  };
}
