// Runs one operation with a fault at a chosen step, and checks the guarantees afterwards.
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect } from 'vitest';
import { adminOf } from '../support/admin.js';
import { killRclones } from '../support/cloud.js';
import { projectPath, run, scratch, sh, start, until } from '../support/commands.js';
import { startDaemon, TSVOL } from '../support/daemon.js';
import { loopDevices, mountPoints } from '../support/leftovers.js';
import { joinedCommand } from './joined-daemon.js';
import { LONG, SEED } from './settings.js';
import { emptyWorld, observe, POOL, releaseHolders } from './world.js';

/** With a `disk`, the root is on it, and each fault is a power cut followed by a reboot. */
export async function startRig({ disk, supplied = [], skipFsync } = {}) {
  const control = join(scratch(), 'control');
  const env = { NODE_OPTIONS: `--require "${projectPath('test/faults/interrupt.cjs')}"`, INTERRUPT_SOCKET: control };
  const top = disk?.path ?? scratch();
  const command = LONG ? await joinedCommand() : TSVOL;
  const daemon = await startDaemon({ root: join(top, 'root'), env, command });
  const admin = adminOf(daemon);
  await admin.call('pool.init', { pool: join(top, 'pool') });
  await run('ln', ['-sfn', join(top, 'pool'), POOL]);
  const counts = { faults: 0, inRecovery: 0 };

  /** Returns the number of steps since the last time. */
  async function arm(plan) {
    const connection = connect(control);
    connection.write(JSON.stringify({ ...plan, cut: disk?.path, skipFsync }));
    return Number(await text(connection));
  }

  /** Removing a volume deletes nothing in a pool. */
  async function empty() {
    await emptyWorld(daemon);
    if (readdirSync(join(POOL, 'volumes')).length === 0) return;
    await expect.poll(() => loopDevices(join(top, 'pool'))).toEqual([]);
    await sh('rm -r --one-file-system "$1"/volumes/*', POOL);
  }

  async function prepare(scenario) {
    await empty();
    for (const directory of supplied) await sh('rm -f "$1/file"', directory);
    const context = { daemon, admin, options: scenario.options };
    await scenario.setup?.(context);
    return context;
  }

  async function reboot() {
    // It has been stopped already, unless the call got to its end.
    await run('xfs_io', ['-x', '-c', 'shutdown', disk.path]).catch(() => {});
    await daemon.stop('SIGKILL');
    await killRclones();
    const mounts = mountPoints().filter((path) => path.startsWith('/run/tsvol/'));
    for (const path of mounts.reverse()) await run('umount', ['--lazy', path]);
    await sh('rm -rf --one-file-system /run/tsvol');
    await disk.unmount();
    await disk.mount();
  }

  async function killInRecovery(at) {
    const flags = ['--root', daemon.root, '--socket', daemon.socket];
    const doomed = start(process.execPath, [command, 'serve', ...flags], {
      env: { ...env, INTERRUPT_PLAN: `{"at":${at}}` },
    });
    await until(() => doomed.output().includes('interrupted') || daemon.names());
    await doomed.stop('SIGKILL');
    counts.inRecovery++;
  }

  return {
    daemon,
    counts,
    reboot,

    /** Runs the operation undisturbed, to learn its steps and what the world is like before and after it. */
    async rehearse(scenario) {
      await prepare(scenario);
      const before = await observe(daemon);
      const context = await prepare(scenario);
      await admin.call('volume.list');
      await arm({});
      await scenario.act(context);
      const steps = await arm({});
      return { ...scenario, before, steps, after: await observe(daemon) };
    },

    /** A step past the last one puts the fault just after the answer. */
    async trial(scenario, at, recoveryAt) {
      const context = await prepare(scenario);
      await arm({ at });
      const answered = await scenario.act(context).then(
        () => true,
        (error) => (/socket hang up|ECONNRESET|EPIPE|aborted/.test(error.message) ? false : Promise.reject(error)),
      );
      await (disk ? reboot() : daemon.stop('SIGKILL'));
      counts.faults++;
      const where = `seed ${SEED}, ${scenario.title}, step ${at}, ${/interrupted.*/.exec(daemon.log()) ?? 'after the answer'}`;
      try {
        if (scenario.writersGoOn && !disk) await run('timeout', ['-sKILL', '60', 'touch', join(context.path, 'file')]);
        if (recoveryAt) await killInRecovery(recoveryAt);
        await daemon.start();
        await releaseHolders(daemon);
        expect(await admin.check(), 'check').toEqual([]);
        const world = await observe(daemon);
        if (answered) expect(world, 'an answered call holds').toEqual(scenario.after);
        else expect([scenario.before, scenario.after], 'it happened wholly or not at all').toContainEqual(world);
        await scenario.act(context).catch((error) => expect(error.message).toMatch(scenario.repeatMayFail ?? /^$/));
        expect(await observe(daemon), 'it can be repeated').toEqual(scenario.after);
        await empty();
      } catch (error) {
        error.message = `${where}: ${error.message}`;
        throw error;
      }
    },

    async close() {
      await empty().finally(daemon.close);
    },
  };
}
