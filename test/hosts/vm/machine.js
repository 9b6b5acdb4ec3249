import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { run, scratch } from '../../support/commands.js';

/** What setup/disk.js makes. */
export const MACHINE_FILES = '/var/tmp/machine';

const KERNEL_FLAGS = 'console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests';

/** A word for a script. */
export const quoted = (word) => `'${String(word).replaceAll("'", `'\\''`)}'`;

/**
 * Boots Debian 13 under QEMU, from a fresh copy of the disk. `kernel` is 13 or 12, for that Debian's. Each of `disks`
 * is the path of a further disk, from /dev/vdb on. With `network` it has an eth0, which as 10.0.2.15 reaches the private host.
 *
 * The guest's clock counts instructions, so no deadline in it is missed however slowly it runs. For the same reason,
 * a test waits inside the guest, with `until`.
 */
export async function startMachine({ kernel = 13, disks = [], kernelFlags = '', network = false } = {}) {
  const directory = scratch();
  const [system, consoleLog] = [join(directory, 'disk'), join(directory, 'console')];
  await run('qemu-img', ['create', '-qf', 'qcow2', '-F', 'raw', '-b', join(MACHINE_FILES, 'disk'), system]);
  const drives = [`file=${system},format=qcow2`, ...disks.map((disk) => `file=${disk},format=raw`)];
  const flags = [
    ...['-nodefaults', '-display', 'none', '-no-reboot', '-m', '3G', '-icount', 'shift=0', '-rtc', 'clock=vm'],
    ...['-kernel', join(MACHINE_FILES, `kernel-${kernel}`), '-initrd', join(MACHINE_FILES, `initrd-${kernel}`)],
    ...[
      '-append',
      `${KERNEL_FLAGS} ${kernelFlags}`,
      '-serial',
      `file:${consoleLog}`,
      '-serial',
      'stdio',
      '-device',
      'virtio-rng-pci',
    ],
    ...(network ? ['-netdev', 'user,id=lan', '-device', 'virtio-net-pci,netdev=lan,romfile='] : []),
    // What QEMU has been given is in this machine's cache, and outlives QEMU. The guest's own cache does not.
    ...drives.flatMap((drive) => ['-drive', `${drive},if=virtio`]),
  ];
  let qemu, closed, lines;

  async function nextLine() {
    const { value, done } = await lines.next();
    if (done) throw new Error(`The machine has stopped:\n${readFileSync(consoleLog, 'utf8').slice(-4000)}`);
    return value;
  }

  const send = (script) => qemu.stdin.write(`${Buffer.from(script).toString('base64')}\n`);

  const machine = {
    async boot() {
      qemu = spawn('qemu-system-x86_64', flags, { stdio: ['pipe', 'pipe', 'inherit'] });
      closed = once(qemu, 'close');
      lines = createInterface(qemu.stdout)[Symbol.asyncIterator]();
      while (!(await nextLine()).endsWith('ready'));
    },
    /** Runs a Bash script as root, and returns `{ code, stdout, stderr }`. One at a time. */
    async attempt(script) {
      send(script);
      const [code, ...streams] = (await nextLine()).split(' ');
      const [stdout, stderr] = streams.map((text) => Buffer.from(text, 'base64').toString());
      return { code: Number(code), stdout, stderr };
    },
    /** Runs a script that must succeed, and returns its trimmed output. */
    async sh(script) {
      const { code, stdout, stderr } = await machine.attempt(script);
      if (code === 0) return stdout.trim();
      const { stdout: journal } = await machine.attempt('journalctl --boot --lines=40 --output=short-monotonic');
      throw new Error(`${script}\nended with ${code}: ${stderr}${stdout}\n${journal}`);
    },
    /** Waits until a condition of the shell holds, for at most `seconds` of the guest's time. */
    until: (condition, seconds = 60) => machine.sh(`until ${condition}; do [ $SECONDS -lt ${seconds} ]; sleep 1; done`),
    write: (path, text) => machine.sh(`printf %s ${quoted(text)} | install -D -m 600 /dev/stdin ${quoted(path)}`),
    /** A clean shutdown, and a boot. */
    async reboot() {
      send('systemctl reboot');
      await closed;
      await machine.boot();
    },
    /** A power cut. `boot()` starts it again. */
    async kill() {
      qemu.kill('SIGKILL');
      await closed;
    },
  };
  await machine.boot();
  return machine;
}
