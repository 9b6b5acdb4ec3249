/** The admin API for whole volumes and the daemon. docs/api.md describes it. */
import { checkBackends } from '../backends/check-backends.js';
import { untilAborted } from '../common/deadline.js';
import { parseSize } from '../common/units.js';
import { adoptVolume } from '../volumes/docker/adopt.js';
import { hostEngine } from '../volumes/docker/engine.js';
import { learnLabels, restoreLabels } from '../volumes/docker/labels.js';
import { cloneVolume } from '../volumes/lifecycle/clone.js';
import { createVolume } from '../volumes/lifecycle/create.js';
import { removeVolume } from '../volumes/lifecycle/remove.js';
import { renameVolume } from '../volumes/lifecycle/rename.js';
import { resizeVolume } from '../volumes/lifecycle/resize.js';
import { setOptions } from '../volumes/lifecycle/set.js';
import { trustVolume } from '../volumes/lifecycle/trust.js';
import { checkName } from '../volumes/options/names.js';
import { type GivenOptions, readOptions } from '../volumes/options/parse-options.js';
import { noSuchVolume } from '../volumes/state/find-volume.js';
import { glanceBriefly } from '../volumes/state/roaming.js';
import { checkStore } from '../volumes/upkeep/check.js';
import { describeVolume, listVolumes } from '../volumes/upkeep/status.js';
import { describe } from './protocol-routes.js';
import { callerOf, DURATION, fields, OPTIONS, secondsOf, STRING } from './request.js';
import { type Call, done, type Route, route } from './route.js';
import { listTrash } from './trash-routes.js';

const nothing = fields<object>({});
const named = fields<{ name: string }>({ name: STRING });
const MEASURE_WAIT_MS = 1000;

export const volumeRoutes: Record<string, Route> = {
  '/v1/volume.list': route(
    fields<{ measure?: boolean }>({}, { measure: { type: 'boolean' } }),
    async ({ measure }, call) => {
      if (measure) await measureBriefly(call);
      const names = listVolumes(call.store).map(({ Name }) => Name);
      return { volumes: names.sort().map((name) => describeVolume(call.store, name)), trash: listTrash(call.store) };
    },
  ),
  '/v1/volume.inspect': route(named, async ({ name }, call) => {
    describe(call.store, name);
    await glanceBriefly(call.store, name);
    await measureBriefly(call);
    return describe(call.store, name);
  }),
  '/v1/volume.create': route(
    fields<{ name: string; options?: GivenOptions | null; maxFreeze?: string | number }>(
      { name: STRING },
      { options: OPTIONS, maxFreeze: DURATION },
    ),
    ({ name, options, maxFreeze }, { store, response }) => {
      const texts = readOptions(options ?? {});
      // Unlike an engine, this caller waits for as long as a copy takes, and cancels it by hanging up.
      if (texts.has('from'))
        return cloneVolume(store, { name, texts, caller: callerOf(response), maxFreezeSeconds: secondsOf(maxFreeze) });
      return done(createVolume(store, name, options ?? {}));
    },
  ),
  '/v1/volume.set': route(
    fields<{ name: string; options?: GivenOptions | null; unset?: string[] }>(
      { name: STRING },
      { options: OPTIONS, unset: { type: 'array', items: STRING, maxItems: 100 } },
    ),
    async ({ name, options, unset = [] }, { store }) => ({
      changes: await setOptions(store, name, options ?? {}, unset),
    }),
  ),
  '/v1/volume.adopt': route(
    fields<{ name: string; newName?: string; options?: GivenOptions | null; replace?: boolean; engine?: string }>(
      { name: STRING },
      { newName: STRING, options: OPTIONS, replace: { type: 'boolean' }, engine: STRING },
    ),
    ({ name, newName, options, replace = false, engine }, { store, response }) =>
      store.jobs.run({ volume: name, what: 'an adoption', caller: callerOf(response) }, async (job) =>
        adoptVolume(store, { name, newName, given: options ?? {}, replace, engine: await hostEngine(engine) }, job),
      ),
  ),
  '/v1/volume.remove': route(
    fields<{ name: string; trash?: boolean; discard?: boolean }>(
      { name: STRING },
      { trash: { type: 'boolean' }, discard: { type: 'boolean' } },
    ),
    async ({ name, trash, discard }, { store }) => {
      if (!(await removeVolume(store, name, { toTrash: trash, discard }))) throw noSuchVolume();
      return {};
    },
  ),
  '/v1/volume.rename': route(
    fields<{ name: string; newName: string }>({ name: STRING, newName: STRING }),
    async ({ name, newName }, { store }) => {
      checkName(newName);
      await learnLabels(store, name);
      await renameVolume(store, name, newName);
      return { warnings: await restoreLabels(store, newName) };
    },
  ),
  '/v1/volume.resize': route(
    fields<{ name: string; size: string | number }>({ name: STRING, size: { type: ['string', 'number'] } }),
    ({ name, size }, { store }) => resizeVolume(store, name, parseSize(String(size))),
  ),
  '/v1/volume.trust': route(named, async ({ name }, { store }) => ({ fingerprint: await trustVolume(store, name) })),
  '/v1/job.list': route(nothing, (_, { store }) => ({
    jobs: store.jobs.list().map(({ volume, what, startedAt, progress }) => ({ volume, what, startedAt, ...progress })),
  })),
  '/v1/root.check': route(
    fields<{ repair?: boolean }>({}, { repair: { type: 'boolean' } }),
    async ({ repair = false }, { store }) => ({ findings: await checkStore(store, { repair }) }),
  ),
  '/v1/host.check': route(nothing, async () => ({ checks: await checkBackends() })),
};

/** A large tree takes longer, and its figure shows the next time. */
async function measureBriefly({ upkeep }: Call): Promise<void> {
  await untilAborted(upkeep.refreshUsage(), AbortSignal.timeout(MEASURE_WAIT_MS)).catch(() => undefined);
}
