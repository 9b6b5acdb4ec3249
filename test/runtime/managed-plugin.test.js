import { afterAll, beforeAll, expect, test } from 'vitest';
import { startDocker } from '../support/docker.js';
import { startPlugin } from '../support/plugin.js';
import { startTsrun } from '../support/tsrun.js';

let docker, plugin, tsrun;
beforeAll(async () => {
  [docker, tsrun] = await Promise.all([startDocker(), startTsrun()]);
  plugin = await startPlugin(docker);
});
afterAll(async () => {
  await tsrun.close();
  await plugin.close();
  await docker.close();
});

test("finds tsvol's managed plugin, and translates its paths", async () => {
  const mount = 'type=volume,src=data,dst=/data,volume-driver=tsvol,volume-opt=size=32M';
  await tsrun.sh('echo loop > /data/f; echo dir > /plain/f', '--mount', mount, '-v', 'plain:/plain');
  expect(await docker.sh('data:/data', 'cat /data/f /plain/f', '-v', 'plain:/plain')).toBe('loop\ndir');
});
