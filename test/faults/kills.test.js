import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startSshd } from '../support/sshd.js';
import { startUser } from '../support/volumes.js';
import { startRig } from './rig.js';
import { listScenarios } from './scenarios.js';
import { LONG, report, SEED, seeded, TIMEOUT_MS } from './settings.js';
import { BYSTANDER } from './world.js';

const RECOVERY_STEPS = 24;
const SLICE = 3;

test(
  'SIGKILL at any step of any operation, or of the recovery, loses nothing and disturbs no container',
  { timeout: TIMEOUT_MS },
  async () => {
    const random = seeded(SEED);
    const sshd = await startSshd();
    const { scenarios, supplied } = listScenarios(sshd);
    const rig = await startRig({ supplied });
    await rig.daemon.create(BYSTANDER, { size: '16M' });
    const writing = 'i=0; while :; do i=$((i+1)); echo $i >> log; sync log; sleep 0.5; done';
    const bystander = await startUser(await rig.daemon.mount(BYSTANDER), writing);

    const chosen = scenarios.filter(
      ({ title }, at) => title.match(process.env.ONLY ?? '') && (LONG || (at + SEED) % SLICE === 0),
    );
    for (const scenario of chosen) {
      const rehearsed = await rig.rehearse(scenario);
      const every = Array.from({ length: rehearsed.steps + 1 }, (_, at) => at + 1);
      for (const at of LONG ? every : [every[random(every.length)]]) {
        await rig.trial(rehearsed, at, random(4) === 0 ? 1 + random(RECOVERY_STEPS) : undefined);
      }
      if (LONG) report(`${scenario.title}: killed at each of ${every.length} steps`);
    }
    const { faults, inRecovery } = rig.counts;
    report(`${faults} kills in ${chosen.length} operations, and ${inRecovery} more during recovery`);
    if (LONG && !process.env.ONLY) expect(faults + inRecovery).toBeGreaterThanOrEqual(1000);

    const lines = readFileSync(join(bystander.view, 'log'), 'utf8').trim().split('\n').map(Number);
    expect([bystander.child.exitCode, lines]).toEqual([null, lines.map((_, at) => at + 1)]);
    await bystander.stop();
    await rig.daemon.unmount(BYSTANDER);
    await expect.poll(() => rig.daemon.remove(BYSTANDER)).toEqual({});
    await Promise.all([rig.close(), sshd.close()]);
  },
);
