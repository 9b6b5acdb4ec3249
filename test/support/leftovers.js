import { readdirSync, readFileSync } from 'node:fs';

/** For /proc and /sys, where anything can go at any moment. */
export function unlessGone(look, otherwise) {
  try {
    return look();
  } catch {
    return otherwise;
  }
}

export const readOrEmpty = (path) => unlessGone(() => readFileSync(path, 'utf8'), '');

export const pids = () => readdirSync('/proc').filter((name) => /^\d+$/.test(name));

/** Mount points of this private host. */
export function mountPoints() {
  return readOrEmpty('/proc/self/mountinfo')
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split(' ')[4]);
}

/** Command lines of the live processes of this private host, apart from its init and the tests. */
export function processes() {
  return pids()
    .filter((pid) => pid !== '1' && Number(pid) !== process.pid)
    .map((pid) => readOrEmpty(`/proc/${pid}/cmdline`).replaceAll('\0', ' ').trim())
    .filter(Boolean);
}

/** Loop devices are shared by the whole machine. These are the ones whose file is under `directory`. */
export function loopDevices(directory = process.env.TEST_HOST) {
  return readdirSync('/sys/block')
    .map((name) => ({ device: `/dev/${name}`, file: readOrEmpty(`/sys/block/${name}/loop/backing_file`).trim() }))
    .filter(({ file }) => file.includes(`${directory}/`));
}

/** The process IDs of an sshfs volume's relay and of its sshfs. */
export function processesOf(name) {
  const relay = pids().find((pid) => readOrEmpty(`/proc/${pid}/cmdline`).endsWith(`relay/main.js\0${name}\0`));
  const sshfs = pids().find(
    (pid) => readOrEmpty(`/proc/${pid}/stat`).match(/\(sshfs\) . (\d+)/)?.[1] === (relay ?? ''),
  );
  return { relay: relay && Number(relay), sshfs: sshfs && Number(sshfs) };
}
