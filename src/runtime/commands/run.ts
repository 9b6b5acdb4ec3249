import { isatty } from 'node:tty';
import { createContainer, type RunFlags } from '../containers/create.js';
import { runInForeground } from '../containers/foreground.js';
import { hasImage } from '../images/store.js';
import { invalid } from '../mounts/mount.js';
import { print, setExitCode } from '../output.js';

export async function run(image: string, command: string[], flags: RunFlags): Promise<void> {
  if (!flags.detach) requireTerminal(flags);
  if (flags.pull === 'always' || (flags.pull !== 'never' && !hasImage(image))) {
    await (await import('../images/pull.js')).pullImage(image, { quiet: false });
  }
  const { container, lock, volumeOptions } = await createContainer(image, command, flags);
  const start = { container, lock: lock.fd, volumeOptions };
  try {
    if (flags.detach) {
      await (await import('../containers/detached.js')).runDetached(start);
      print(container.id);
    } else {
      setExitCode(await runInForeground(start));
    }
  } finally {
    await lock.close();
  }
}

export function requireTerminal({ interactive, tty }: Pick<RunFlags, 'interactive' | 'tty'>): void {
  if (interactive && tty && !isatty(0)) throw invalid('the input device is not a TTY', 'leave out -t');
}
