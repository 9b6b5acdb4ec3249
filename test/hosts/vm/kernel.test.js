// What needs a kernel that the machine of the other tests may lack: CAP_SYS_RESOURCE, and controllers on cgroup v2.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startMachine } from './machine.js';

let machine;
beforeAll(async () => {
  machine = await startMachine();
  await machine.sh('systemctl start tsvol; tsrun import /srv/busybox.tar busybox');
});
afterAll(() => machine?.kill());

const inContainer = (flags, script) => machine.attempt(`tsrun run --rm ${flags} busybox sh -c '${script}'`);

test('ext4 grows under a running container', async () => {
  await machine.sh(`tsvol create grown -o size=32M
    tsrun run -d --name holder -v grown:/data busybox sleep 1d`);
  const fill = 'tsrun exec holder dd if=/dev/zero of=/data/file bs=1M count=48 conv=fsync';
  expect((await machine.attempt(fill)).stderr).toContain('No space left');
  expect(JSON.parse(await machine.sh('tsvol resize --json grown 96M')).pending).toBeFalsy();
  expect(await machine.sh(`${fill}; tsrun exec holder stat -c %s /data/file`)).toBe(String(48 << 20));
  await machine.sh('tsrun rm -f holder; e2fsck -fn /var/lib/tsvol/volumes/grown/image');
});

test("tsrun's limits are those of the container's cgroup, on v2", async () => {
  expect(await machine.sh('stat -fc %T /sys/fs/cgroup')).toBe('cgroup2fs');
  const script = 'cd /sys/fs/cgroup; cat memory.max memory.swap.max cpu.max pids.max';
  const { stdout, stderr } = await inContainer('-m 32m --cpus 0.5 --pids-limit 9', script);
  expect(stdout.trim().split('\n'), stderr).toEqual([`${32 << 20}`, `${32 << 20}`, '50000 100000', '9']);
});

test('a container that passes its memory limit is killed, and one at its pid limit cannot fork', async () => {
  const allocate = 'exec dd if=/dev/zero of=/dev/null bs=48M count=1';
  expect((await inContainer('-m 96m', allocate)).code).toBe(0);
  expect((await inContainer('-m 16m', allocate)).code).toBe(137);
  const { stderr } = await inContainer('--pids-limit 9', 'for n in $(seq 12); do sleep 5 & done');
  expect(stderr).toContain("can't fork");
});
