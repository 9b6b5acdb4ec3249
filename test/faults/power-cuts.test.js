import { readFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, scratch, until } from '../support/commands.js';
import { startSshd } from '../support/sshd.js';
import { mounted, OWNED, scratchDisk } from '../support/volumes.js';
import { startRig } from './rig.js';
import { listScenarios } from './scenarios.js';
import { LONG, report, SEED, seeded, TIMEOUT_MS } from './settings.js';

const SLICE = 10;
const options = { timeout: TIMEOUT_MS };

let sshd, scenarios, supplied;
beforeAll(async () => {
  ({ scenarios, supplied } = listScenarios((sshd = await startSshd())));
  // The simulated reboot leaves processes alone, so no relay may be running at the cut.
  // rclone's fsync promises nothing before Unmount has answered; test/backends/rclone cuts the power after that.
  scenarios = scenarios.filter(
    ({ title }) => !/^(Unm|M)ount \(sshfs|^Unmount \(rclone/.test(title) && title.match(process.env.ONLY ?? ''),
  );
});
afterAll(() => sshd.close());

async function withRig(fs, more, work) {
  const disk = await scratchDisk(fs, '4G');
  const rig = await startRig({ disk, supplied, ...more });
  await work(rig, disk);
  await rig.close();
  await disk.unmount();
}

test.each(['ext4', 'xfs'])('on %s, an operation holds once answered, and is whole or absent before', options, (fs) =>
  withRig(fs, {}, async (rig) => {
    const random = seeded(SEED + fs.length);
    for (const scenario of scenarios.filter((_, at) => LONG || (at + SEED + fs.length) % SLICE === 0)) {
      const rehearsed = await rig.rehearse(scenario);
      const moments = [1 + random(rehearsed.steps), Infinity];
      for (const at of LONG ? moments : [moments[random(2)]]) await rig.trial(rehearsed, at);
    }
    report(`${rig.counts.faults} power cuts during operations, on ${fs}`);
  }),
);

test.each(['ext4', 'xfs'])('on %s, what containers have fsynced is there', options, (fs) =>
  withRig(fs, {}, async ({ daemon, reboot }, disk) => {
    const random = seeded(SEED);
    const kinds = Object.keys(OWNED);
    for (const kind of kinds) await daemon.create(kind, kind === 'overlay' ? { base: scratch() } : OWNED[kind]());
    const rounds = LONG ? 10 : 1;
    for (let round = 0; round < rounds; round++) {
      const flushed = Object.fromEntries(kinds.map((kind) => [kind, '']));
      let powered = true;
      const write = async (kind) => {
        const file = await open(join(await daemon.mount(kind), `log${round}`), 'a');
        try {
          for (let count = 0; powered; count++) {
            const line = `${count} ${'x'.repeat(count * 97)}\n`;
            await file.write(line);
            await file.sync();
            flushed[kind] += line;
          }
        } catch (error) {
          if (powered) throw error;
        } finally {
          await file.close().catch(() => {});
        }
      };
      const writers = Promise.all(kinds.map(write));
      const enough = 100 + random(20_000);
      await Promise.race([writers, until(() => Object.values(flushed).every(({ length }) => length > enough))]);
      const cut = run('xfs_io', ['-x', '-c', 'shutdown', disk.path]);
      // The shutdown is not one instant, so only what was answered before it began is promised.
      const promised = { ...flushed };
      powered = false;
      await Promise.all([cut, writers]);
      await reboot();
      await daemon.start();
      for (const kind of kinds) {
        const found = await mounted(daemon, kind, (path) => readFileSync(join(path, `log${round}`), 'utf8'));
        expect(found.slice(0, promised[kind].length) === promised[kind], `${kind}, round ${round}`).toBe(true);
      }
    }
    report(`${rounds} power cuts under ${kinds.length} writers, on ${fs}`);
  }),
);

test.each([
  ['Create (dir)', '/volumes$'],
  ['Remove (dir)', '/(volumes|trash)$'],
])('the harness catches a %s that does not fsync %s', options, async (title, skipFsync) => {
  const disk = await scratchDisk('xfs', '400M');
  const rig = await startRig({ disk, skipFsync });
  const rehearsed = await rig.rehearse(listScenarios(sshd).scenarios.find((scenario) => scenario.title === title));
  // Something else may happen to flush the log in time, but not every time.
  const tries = async () => {
    for (let count = 0; count < 5; count++) await rig.trial(rehearsed, Infinity);
  };
  await expect(tries()).rejects.toThrow(/an answered call holds/);
  await rig.close();
  await disk.unmount();
});
