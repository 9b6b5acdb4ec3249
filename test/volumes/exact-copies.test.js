// Seeded awkward trees, compared exactly through every route that copies one.
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { LONG, SEED } from '../faults/settings.js';
import { emptyWorld, exportOf, importFrom } from '../faults/world.js';
import { adminOf } from '../support/admin.js';
import { startDaemon } from '../support/daemon.js';
import { describeExactly, writeRandomTree } from '../support/trees.js';
import { mounted, OWNED } from '../support/volumes.js';

let daemon, admin;
beforeAll(async () => (admin = adminOf((daemon = await startDaemon()))));
afterEach(() => emptyWorld(daemon));
afterAll(() => daemon.close());

const kinds = Object.keys(OWNED);
const optionsOf = (kind) =>
  ({
    dir: { type: 'dir' },
    overlay: { type: 'overlay' },
    ext4: { size: '32M', fs: 'ext4', instant_snapshots: 'false' },
    instant: { ...OWNED.instant(), fs: 'ext4' },
  })[kind] ?? OWNED[kind]();
const cases = Array.from({ length: LONG ? 20 : 1 }, (_, round) =>
  kinds.map((kind, at) => [kind, SEED * 1000 + round * kinds.length + at]),
).flat();

test.each(cases)('a tree in %s, of seed %i, is the same through every route', async (kind, seed) => {
  await daemon.create('origin', OWNED[kind]());
  const original = await mounted(daemon, 'origin', (path) =>
    writeRandomTree(path, seed).then(() => describeExactly(path)),
  );
  expect(original.split('\n').length).toBeGreaterThan(60);
  const isExact = async (name, route = name) =>
    expect(await mounted(daemon, name, describeExactly), route).toBe(original);

  // The second shares files with the first.
  for (const snapshot of ['first', 'second']) await admin.snapshot('origin', snapshot);
  await admin.removeSnapshot('origin', 'first');
  for (const other of kinds) {
    await daemon.create(`clone-${other}`, { from: 'origin@second', ...optionsOf(other) });
    await isExact(`clone-${other}`);
  }
  await daemon.create('direct-clone', { from: 'origin' });
  await isExact('direct-clone');
  for (const [at, snapshot] of [undefined, 'second'].entries()) {
    const other = kinds[(seed + at) % kinds.length];
    await importFrom(daemon, `import-${other}`, optionsOf(other), await exportOf(daemon, 'origin', snapshot));
    await isExact(`import-${other}`);
  }
  const { replaced } = await admin.restore('origin', 'second');
  await isExact('origin', 'restore');
  await admin.restore('origin', replaced);
  await isExact('origin', 'restore of the safety snapshot');
});
