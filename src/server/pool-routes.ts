/** The admin API for pools. docs/api.md describes it. */
import { listPool, removeFromPool, restoreToPool, tidyPool } from '../backends/loop/pool/admin.js';
import { initPool, openPool, type Pool } from '../backends/loop/pool/directory.js';
import { hostPath } from '../backends/option-kinds.js';
import { withDeadline } from '../common/deadline.js';
import { checkName } from '../volumes/options/names.js';
import { CALL_MS } from '../volumes/state/locking.js';
import { callerOf, fields, STRING } from './request.js';
import { type Call, done, type Route, route } from './route.js';

const withPool = fields<{ pool: string }>({ pool: STRING });
const withName = fields<{ pool: string; name: string }>({ pool: STRING, name: STRING });

export const poolRoutes: Record<string, Route> = {
  '/v1/pool.init': route(withPool, ({ pool }, call) =>
    inTime(call, async () => {
      const { kind } = await initPool(hostPath.decode(pool), call.store.layout.root);
      return { pool, filesystem: kind };
    }),
  ),
  '/v1/pool.list': route(withPool, async ({ pool }, call) => listPool(await reach(call, pool))),
  '/v1/pool.remove': route(withName, async ({ pool: path, name }, call) => {
    checkName(name);
    const { store } = call;
    const pool = await reach(call, path);
    await inTime(call, (signal) => removeFromPool(pool, name, store.trashSeconds, signal));
    store.log.info({ volume: name, pool: path }, 'removed from its pool');
    const tidied = tidyPool(pool).catch(() => undefined);
    await inTime(call, () => tidied).catch(() => undefined);
    return {};
  }),
  '/v1/pool.restore': route(withName, async ({ pool: path, name }, call) => {
    checkName(name);
    const pool = await reach(call, path);
    return done(inTime(call, () => restoreToPool(pool, name)));
  }),
};

function reach(call: Call, path: string): Promise<Pool> {
  return inTime(call, () => openPool(hostPath.decode(path)));
}

function inTime<T>({ response }: Call, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const hint =
    "check that this host can reach it; a host that is down blocks its volumes until the filesystem's time-out";
  return withDeadline({ what: 'the pool', ms: CALL_MS, signal: callerOf(response), hint }, work);
}
