// The machine is killed, with its page cache, while containers write and fsync.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { run, scratch } from '../../support/commands.js';
import { volumeFlags } from './docker.js';
import { quoted, startMachine } from './machine.js';

const VOLUMES = {
  dir: '',
  overlay: '-o base=/srv/base',
  ext4: '-o size=64M',
  xfs: '-o size=300M -o fs=xfs -o sparse=true',
  btrfs: '-o size=256M -o fs=btrfs -o sparse=true',
};
const NAMES = Object.keys(VOLUMES);
const RECORDS = 20;

/**
 * In each volume, one writer appends a record, overwrites a page, fsyncs both, and only then reports the record's
 * number. Another keeps changing pages while they are being written out, as a database does.
 */
const WRITERS = `for name in ${NAMES.join(' ')}; do
    cd /v/$name; dd if=/dev/zero of=pages bs=4k count=257 conv=fsync; touch records; sync records .
    while :; do for device in zero urandom; do dd if=/dev/$device of=pages bs=4k seek=1 count=256 conv=notrunc; done; done &
    (n=0; while n=$((n + 1)); do
      echo $n >> records; sync records
      printf '%09d\\n' $n | dd of=pages conv=notrunc,fsync
      echo $n >> /acknowledged/$name
    done) &
  done 2>/dev/null; wait`;

describe.each([
  ['ext4', 13],
  ['btrfs', 12],
])("with the root on %s, under Debian %i's kernel", (fs, kernel) => {
  let machine, acknowledged;
  const MOUNT_ROOT = `mkdir -p /srv/disk; mount -t ${fs} /dev/vdb /srv/disk; systemctl start tsvol`;
  beforeAll(async () => {
    const disk = join(scratch(), 'disk');
    await run('truncate', ['-s', '4G', disk]);
    await run(`mkfs.${fs}`, ['-q', disk]);
    machine = await startMachine({ kernel, disks: [disk] });
    await machine.write('/etc/default/tsvol', 'TSVOL_ROOT=/srv/disk/tsvol\n');
    await machine.sh(`${MOUNT_ROOT}; mkdir /srv/base /run/acknowledged; tsrun import /srv/busybox.tar busybox; sync
      ${NAMES.map((name) => `tsvol create ${name} ${VOLUMES[name]}`).join('\n')}
      tsrun run -d --name writers -v /run/acknowledged:/acknowledged ${volumeFlags(NAMES)} busybox sh -ec ${quoted(WRITERS)}
      sync -f /`);
    await machine.until(`[ "$(grep -rlx ${RECORDS} /run/acknowledged | wc -l)" = ${NAMES.length} ]`, 120);
    acknowledged = (await machine.sh(`cd /run/acknowledged; tail -qn1 ${NAMES.join(' ')}`)).split('\n').map(Number);
    await machine.kill();
    await machine.boot();
    await machine.sh(MOUNT_ROOT);
  });
  afterAll(() => machine?.kill());

  test('tsrun knows that the container has ended', async () => {
    expect(await machine.sh('uname -r')).toMatch(kernel === 12 ? /^6\.1\./ : /^6\.12\./);
    expect(await machine.sh('tsrun ps -a')).toMatch(/Exited.*writers/);
  });

  test.each(NAMES)('the %s volume has all that was fsynced, and reads whole', async (name) => {
    const least = acknowledged[NAMES.indexOf(name)];
    const script = `cd /data; cat pages > /dev/null; head -n1 pages; head -n${least} records; echo more >> records; sync records`;
    const [page, ...records] = (await machine.sh(`tsrun run --rm -v ${name}:/data busybox sh -ec '${script}'`)).split(
      '\n',
    );
    expect(least).toBeGreaterThanOrEqual(RECORDS);
    expect(Number(page)).toBeGreaterThanOrEqual(least);
    expect(records.map(Number)).toEqual(Array.from({ length: least }, (_, index) => index + 1));
  });

  test('every image reads whole, and neither the kernel nor check finds damage', async () => {
    await machine.sh('cat /srv/disk/tsvol/volumes/*/image > /dev/null');
    expect(await machine.sh('dmesg')).not.toMatch(/csum failed|I\/O error|EXT4-fs error|XFS.*[Cc]orrupt/);
    expect(await machine.sh('tsrun rm writers > /dev/null; tsvol check')).toBe('No problems found.');
  });
});
