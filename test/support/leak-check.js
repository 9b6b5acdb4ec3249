// Runs around every test file: whatever the file leaves behind fails it.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect } from 'vitest';
import { loopDevices, mountPoints, processes } from './leftovers.js';

if (!process.env.TEST_HOST) throw new Error('This test file is not on a private host: see vitest.config.js.');

const before = new Set(mountPoints());
const leftovers = () => [
  ...mountPoints().filter((target) => !before.has(target)),
  ...loopDevices().map(({ device, file }) => `${device} ${file}`),
  ...processes(),
];

afterAll(async () => {
  for (let tries = 0; tries < 200 && leftovers().length > 0; tries++) await sleep(50);
  expect(leftovers(), 'mounts, loop devices and processes left behind').toEqual([]);
});
