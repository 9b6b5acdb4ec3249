// The kernel's NFS and CIFS clients against real servers, beside Docker's local driver and mount.cifs.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createVolume, health, idle, INSTALLS, volumeFlags } from './docker.js';
import { quoted, startMachine } from './machine.js';

const PASSWORD = ' s3cret,="é" #';
const SHARES = {
  nfs3: { type: 'nfs', device: ':/srv/nfs/three', o: 'addr=127.0.0.1,vers=3,nolock' },
  nfs42: { type: 'nfs', device: ':four', o: 'addr=localhost,vers=4.2' },
  cifs: { type: 'cifs', device: '//127.0.0.1/share', o: `username=root,password=${PASSWORD.replace(',', ',,')}` },
};
const NAMES = Object.keys(SHARES);
const ON_SERVER = '/srv/nfs/three/log /srv/nfs/four/log /srv/smb/log';
const LOGIN = `# for the share\n  User=root\npassword=${PASSWORD}\ndomain=WORKGROUP\n`;
const WITH_LOGIN = { type: 'cifs', device: '//localhost/share', o: 'credentials=/root/login' };

const SMB_CONF = `[global]
load printers = no
disable netbios = yes
disable spoolss = yes
[share]
path = /srv/smb
read only = no
`;
const EXPORTS = `/srv/nfs 127.0.0.1(rw,fsid=0,no_root_squash,no_subtree_check)
/srv/nfs/three 127.0.0.1(rw,fsid=3,no_root_squash,no_subtree_check)
`;
const CUT = `nft 'add table ip cut; add chain ip cut in { type filter hook input priority 0; }
  add rule ip cut in tcp dport { 445, 2049 } drop'`;
const MEND = 'nft delete table ip cut';

let machine;
beforeAll(async () => {
  machine = await startMachine();
  await machine.write('/etc/samba/smb.conf', SMB_CONF);
  await machine.write('/etc/exports', EXPORTS);
  await machine.write('/etc/nfs.conf.d/test.conf', '[nfsd]\ngrace-time=10\nlease-time=90\n');
  await machine.write('/root/login', LOGIN);
  await machine.sh(`mkdir -p /srv/nfs/{three,four} /srv/smb
    printf '%s\\n' ${quoted(PASSWORD)} ${quoted(PASSWORD)} | smbpasswd -sa root
    systemctl start rpcbind nfs-server smbd`);
});
afterAll(() => machine?.kill());

const runWith = (names, script) => `docker run --rm --network=none ${volumeFlags(names)} busybox sh -ec '${script}'`;
const append = (word) => `for v in /v/*; do echo ${word} >> $v/log; done`;
const allAre = (state, names = NAMES) => `[ "$(${health(names.join(' '))} | cut -d' ' -f1 | sort -u)" = ${state} ]`;
const probes = async () => (await machine.attempt('pgrep -cx stat')).stdout.trim();

describe.each(Object.entries(INSTALLS))('with %s', (_, install) => {
  beforeAll(async () => {
    await machine.sh(`${install}\n${NAMES.map((name) => createVolume(name, SHARES[name])).join('\n')}`);
  });
  afterAll(async () => {
    await machine.sh(`${MEND} || true; docker ps -aq | xargs -r docker rm -f; docker volume ls -q | xargs docker volume rm
      ls ${ON_SERVER}; rm ${ON_SERVER}; systemctl stop docker.socket docker tsvol.socket tsvol`);
  });

  test('NFS 3, NFS 4.2 and CIFS mount as they do with the local driver', async () => {
    // Mounts of one export share their options, so the drivers take turns.
    const script = `${append('line')}; grep " /v/" /proc/mounts | cut -d" " -f1,3,4 | sort`;
    const locals = NAMES.map((name) => `local-${name}`);
    await machine.sh(NAMES.map((name) => createVolume(`local-${name}`, SHARES[name], 'local')).join('\n'));
    const theirs = await machine.sh(runWith(locals, script));
    for (const kind of [/ cifs /, / nfs .*vers=3,/, / nfs4 .*vers=4\.2,/]) expect(theirs).toMatch(kind);
    expect(await machine.sh(runWith(NAMES, script))).toBe(theirs);
    expect(await machine.sh(`cat ${ON_SERVER} | uniq -c`)).toBe('6 line');
  });

  test('a credentials file logs in as it does with mount.cifs, and is read at each mount', async () => {
    await machine.sh('mount.cifs //localhost/share /mnt -o credentials=/root/login; ls /mnt/log; umount /mnt');
    await machine.sh(createVolume('login', WITH_LOGIN));
    expect(await machine.sh(runWith(['login'], 'cat /v/login/log'))).toBe('line\nline');
    await machine.write('/root/login', 'username=root\npassword=s3cret-wrong\n');
    const { stderr } = await machine.attempt(runWith(['login'], 'true'));
    await machine.write('/root/login', LOGIN);
    expect(stderr).toContain('access was denied');
    const shown = await machine.sh(
      'docker volume inspect login; tsvol inspect cifs; journalctl -u tsvol -u docker -o cat',
    );
    expect(stderr + shown).not.toContain('s3cret');
  });

  test('a dead server shows in the status, holds up nothing else, and is seen to return', async () => {
    await machine.sh(`${idle('holder', volumeFlags(NAMES))}; sleep 3; ${allAre('ok')}; ${CUT}`);
    await machine.until(allAre('degraded'), 20);
    for (const name of NAMES) expect(await machine.sh(health(name))).toMatch(/^degraded its server .*; check /);
    await machine.sh(`${createVolume('other', { size: '16M' })}; ${runWith(['other'], append('line'))}`);
    expect(await probes()).toMatch(/^[23]$/);

    await machine.sh(MEND);
    await machine.until(allAre('ok'), 120);
    await machine.sh(`docker exec holder sh -ec '${append('line')}'`);
    expect(await machine.sh(`cat ${ON_SERVER} | uniq -c`)).toBe('9 line');
  });

  test('a share that the server withdraws shows too', async () => {
    await machine.sh('exportfs -ua; exportfs -f');
    await machine.until(allAre('degraded', ['nfs3', 'nfs42']), 20).finally(() => machine.sh('exportfs -ra'));
    await machine.until(allAre('ok'), 30);
  });

  test('a probe that is waiting does not keep a volume mounted', async () => {
    await machine.sh(`docker rm -f holder; ${idle('holder', volumeFlags(['nfs3']))}; ${CUT}`);
    await machine.until(allAre('degraded', ['nfs3']), 20);
    expect(await probes()).toBe('1');
    await machine.sh('docker rm -f holder');
    await machine.until('! grep -qs " nfs " /proc/[0-9]*/mounts', 20);
    expect(await probes()).toBe('0');
  });
});
