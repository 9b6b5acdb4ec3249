import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describeMount } from '../../src/backends/kernel-mount/describe-mount.js';
import { mountOptions, parseMountOptions } from '../../src/backends/kernel-mount/mount-options.js';
import { settle } from '../../src/backends/kernel-mount/settings.js';
import { describeError } from '../../src/common/errors.js';
import { MS } from '../../src/linux/mount.js';

const argumentsOf = (given) => describeMount({ id: 'id', options: settle(given) });

test.each([
  ['ro,noatime,size=1m', MS.RDONLY | MS.NOATIME, ['size=1m']],
  ['ro,rw', 0, []],
  [' size=1m , ,nosuid,\n', MS.NOSUID, ['size=1m']],
  ['defaults,_netdev,nofail,x-systemd.automount,user,user=me', 0, ['user=me']],
  ['rbind,rslave', MS.BIND | MS.REC | MS.SLAVE, []],
  ['password=a,,ro,,b ,ro', MS.RDONLY, ['password=a,,ro,,b ']],
  ['constructor,__proto__', 0, ['constructor', '__proto__']],
])('o=%j is flags and words', (o, flags, words) => {
  expect(parseMountOptions(o)).toEqual({ flags, words });
});

test.each([
  ['username=me,password=s3cret,vers=3.0', 'username=me,password=********,vers=3.0'],
  ['PASS=s3,,cret', 'PASS=********'],
  ['user=me%s3cret, password2=a=b c', 'user=me%********,password2=********'],
  ['name=admin,secret=AQD==', 'name=admin,secret=********'],
  ['addr=nas,bypass=1', 'addr=nas,bypass=1'],
])('o=%j is shown as %j', (o, shown) => {
  expect(mountOptions.mask(mountOptions.decode(o))).toBe(shown);
});

test('any password reaches the kernel whole, and is never shown', () => {
  fc.assert(
    fc.property(fc.string({ minLength: 1 }), (password) => {
      const word = `password=${password.replaceAll(',', ',,')}`;
      const o = mountOptions.decode(`user=me,${word},ro`);
      expect(mountOptions.decode(o)).toBe(o);
      expect(parseMountOptions(o)).toEqual({ flags: MS.RDONLY, words: ['user=me', word] });
      expect(mountOptions.mask(o)).toBe('user=me,password=********,ro');
    }),
    { seed: 1, numRuns: 500 },
  );
});

test.each([
  [{ type: 'none', o: 'bind', device: '/srv/a/' }],
  [{ type: 'bind', device: '/srv//a' }],
  [{ type: '', o: 'bind', device: '/srv/a' }],
  [{ o: 'bind', device: '/srv/a' }],
])('%j is the same bind', (given) => {
  expect(settle(given)).toEqual({ type: 'none', o: 'bind', device: '/srv/a' });
});

test('tmpfs needs no device, and fstab tags name a block device', () => {
  expect(settle({ type: 'tmpfs' })).toEqual(settle({ type: 'TMPFS', device: 'tmpfs', o: '' }));
  expect(settle({ type: 'xfs', device: 'LABEL=data' }).device).toBe('/dev/disk/by-label/data');
});

test.each([
  [{ type: 'nfs', device: ':/a', o: 'addr=localhost,rw,vers=4' }, 0, 'addr=127.0.0.1,vers=4'],
  [{ type: 'nfs4', device: 'localhost:/a', o: 'ro,soft' }, MS.RDONLY, 'addr=127.0.0.1,soft'],
  [{ type: 'nfs', device: 'nas:/a', o: 'addr=192.0.2.1' }, 0, 'addr=192.0.2.1'],
  [{ type: 'nfs', device: ':export', o: 'addr=192.0.2.1' }, 0, 'addr=192.0.2.1'],
  [{ type: 'nfs4', device: 'localhost:a/b' }, 0, 'addr=127.0.0.1'],
  [{ type: 'nfs', device: '[::1]:/a' }, 0, 'addr=::1'],
  [{ type: 'cifs', device: '//localhost/s', o: 'user=me,password=a,,b' }, 0, 'addr=127.0.0.1,user=me,password=a,,b'],
  [{ type: 'cifs', device: '\\\\nas\\s', o: 'guest,ip=localhost' }, 0, 'addr=127.0.0.1,guest'],
])('%j gives the kernel an address', async (given, flags, data) => {
  expect(await argumentsOf(given)).toEqual({ source: given.device, type: given.type, flags, data });
});

test('an unknown server is named', async () => {
  await expect(argumentsOf({ type: 'nfs', device: 'nas.invalid:/a' })).rejects.toThrow('"nas.invalid" is not known');
});

test.each([
  [{ type: 'none', device: '/srv' }, 'add o=bind'],
  [{ device: '/dev/sdb1' }, 'type=ext4'],
  [{ type: 'lop' }, 'dir, overlay, loop and sshfs'],
  [{ o: 'bind', device: './data' }, /^device ".\/data" is not an absolute path; .* write device: \$\{PWD\}\/data$/],
  [{ o: 'bind', device: 'data/' }, /device: \$\{PWD\}\/data$/],
  [{ o: 'bind', device: '../my data' }, /device: \$\{PWD\}\/\.\.\/my data$/],
  [{ o: 'bind', device: '.' }, /device: \$\{PWD\}$/],
  [{ o: 'bind', device: './a #1' }, /device: "\$\{PWD\}\/a #1"$/],
  [{ o: 'bind', device: '~/data' }, /device: \$\{HOME\}\/data$/],
  [{ o: 'bind', device: '~' }, /device: \$\{HOME\}$/],
  [{ o: 'bind', device: '~me/data' }, /starting with \/$/],
  [{ o: 'bind', device: '$PWD/data' }, /starting with \/$/],
  [{ type: 'nfs', device: 'me:s3cret@nas:/a' }, /^the device is not a share of nfs; write it like server:\/export$/],
  [{ type: 'nfs', device: ':/a' }, 'add o=addr=SERVER'],
  [{ type: 'nfs', device: '/a' }, 'server:/export'],
  [{ type: 'cifs', device: '//me:s3cret@nas/s' }, /^the device is not a share of cifs; write it like \/\/server/],
  [{ type: 'cifs', device: '//nas/s', o: 'credentials=~/smb' }, 'not an absolute path'],
  [{ type: 'nfs', device: 'nas:/a', o: 'credentials=/root/smb' }, 'only type=cifs'],
  [{ type: 'ext4', device: '/disk.img', o: 'loop' }, 'size='],
  [{ type: 'tmpfs', o: 'remount' }, '"remount" cannot be used'],
])('%j is refused with the cure', (given, cure) => {
  let message = 'accepted';
  try {
    settle(given);
  } catch (error) {
    message = describeError(error);
  }
  expect(message).toMatch(cure);
});
