/** The label that lets every container use a file. The engines give it to their own volumes, but not to a plugin's. */
import { readHostFile } from './host.js';
import { runTool, STAT, type Tool } from './tools.js';

const CHCON: Tool = { program: 'chcon', package: 'coreutils' };

let label: Promise<string | undefined> | undefined;

/** From where the engines read it. There is none if SELinux is off, or if its policy knows no containers. */
export function containerLabel(): Promise<string | undefined> {
  return (label ??= readLabel());
}

async function readLabel(): Promise<string | undefined> {
  if ((await readHostFile('/sys/fs/selinux/enforce')) === undefined) return undefined;
  const policy = /^\s*SELINUXTYPE="?([\w.-]+)/m.exec((await readHostFile('/etc/selinux/config')) ?? '')?.[1];
  const contexts = await readHostFile(`/etc/selinux/${policy ?? 'targeted'}/contexts/lxc_contexts`);
  return /^\s*file\s*=\s*"?([\w:.,-]+)/m.exec(contexts ?? '')?.[1];
}

/**
 * Labels a tree, unless its top has the label: new files inherit it. chcon follows no symlink, and labels the top
 * last, so one that was cut short is repeated.
 */
export async function labelTree(directory: string): Promise<void> {
  const wanted = await containerLabel();
  if (wanted === undefined) return;
  const now = await runTool(STAT, ['--format=%C', '--', directory], { success: [0, 1] });
  if (now.trim() !== wanted) await runTool(CHCON, ['--recursive', '--no-dereference', wanted, '--', directory]);
}
