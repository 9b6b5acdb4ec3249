import { existsSync, mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { attempt, projectPath, run, scratch, sh, start, until } from '../../support/commands.js';
import { readOrEmpty } from '../../support/leftovers.js';

const BUILT = '/cache/builder/opt/tsvol/build';
const ENVIRONMENT = ['PATH=/usr/local/bin:/usr/sbin:/usr/bin', 'HOME=/root', 'LANG=C.UTF-8'];
const NAMESPACES = ['--mount', '--pid', '--uts', '--ipc', '--cgroup'];
/** Runs the words after the first in the cgroup that the first names. */
const IN_CGROUP = ['-ec', 'mkdir -p "$0"; echo $$ > "$0/cgroup.procs"; exec "$@"'];

/** What setup/deb.sh has built on Debian 12. */
export const builtPackage = () =>
  join(
    BUILT,
    readdirSync(BUILT).find((name) => name.endsWith('.deb')),
  );

/** Boots a throwaway Debian 12 or 13 with systemd. It has a network and a cgroup of its own. */
export async function startSystem(release) {
  const [hierarchy] = (await run('findmnt', ['-nt', 'cgroup2', '-o', 'TARGET'])).split('\n');
  const own = /^0::(.*)/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))[1];
  const cgroup = mkdtempSync(join(hierarchy, own, 'tsvol-test-'));
  const tree = ['bash', projectPath('test/hosts/setup/enter.sh'), '--throwaway', scratch(), `/cache/debian-${release}`];
  const unshare = ['unshare', ...NAMESPACES, '--net', '--fork', '--kill-child', '--mount-proc'];
  const boot = readFileSync(projectPath('test/hosts/deb/boot.sh'), 'utf8');
  const booted = start('sh', [...IN_CGROUP, cgroup, ...tree, ...unshare, 'bash', '-c', boot]);
  let pid;

  const command = (script, flags) => [
    'sh',
    [
      ...[...IN_CGROUP, join(cgroup, 'login')],
      ...['nsenter', '--target', pid, ...NAMESPACES, ...flags, '--root', '--wd', 'env', '-i', ...ENVIRONMENT],
      ...['bash', '-euo', 'pipefail', '-c', `cd /root; ${script}`],
    ],
  ];
  const system = {
    /** Runs a script that must succeed, and returns its trimmed output. */
    sh: (script) => run(...command(script, ['--net'])),
    attempt: (script) => attempt(...command(script, ['--net'])),
    /** Only this has the machine's network, to reach the mirror. Nobody answers its questions. */
    apt: (words) => run(...command(`DEBIAN_FRONTEND=noninteractive apt-get -y -q ${words} 2>&1`, [])),
    copyIn: (file, name) => run('cp', [file, `/proc/${pid}/root/root/${name}`]),
    async stop() {
      await booted.stop('SIGKILL');
      await until(async () => {
        await sh('find "$1" -depth -type d -delete', cgroup);
        return !existsSync(cgroup);
      });
    },
  };
  try {
    const isInit = (one) => readOrEmpty(`/proc/${one}/comm`) === 'systemd\n';
    pid = await until(() => readOrEmpty(`${cgroup}/init.scope/cgroup.procs`).split('\n').find(isInit), booted.output);
    await until(() => system.sh('systemctl is-active multi-user.target'));
    await system.apt('update');
  } catch (error) {
    await system.stop();
    throw error;
  }
  return system;
}
