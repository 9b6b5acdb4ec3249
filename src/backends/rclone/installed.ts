/** Checks options against the rclone that is installed, by asking it. */
import { describeError, quote, TsvolError } from '../../common/errors.js';
import { nearestHint } from '../../common/spelling.js';
import { runTool, type Tool } from '../../linux/tools.js';
import { type Launch, splitOptions } from './launch.js';
import { optionTable, type RcloneOptions } from './options.js';

export const RCLONE: Tool = { program: 'rclone', package: 'rclone', optional: true };
/** rclone mounts through one of these: the first in its later versions. */
export const FUSERMOUNTS: Tool[] = [
  { program: 'fusermount3', package: 'fuse3', optional: true },
  { program: 'fusermount', package: 'fuse3', optional: true },
];

interface Provider {
  Prefix: string;
  Options: { Name: string }[];
}

export async function checkAgainstInstalled(
  options: RcloneOptions,
  launch: Launch,
  signal: AbortSignal,
): Promise<void> {
  const ask = (...args: string[]): Promise<string> => runTool(RCLONE, ['--config=/dev/null', ...args], { signal });
  const [listing, help] = await Promise.all([ask('config', 'providers'), ask('mount', '--help')]);
  const providers = JSON.parse(listing) as Provider[];
  const { type } = launch;
  const provider = providers.find(({ Prefix }) => Prefix === type);
  if (!provider) {
    const types = providers.map(({ Prefix }) => Prefix);
    throw new TsvolError('INVALID', `the installed rclone has no type ${quote(type)}`, {
      hint: nearestHint(type, types),
    });
  }
  const [, ownFlags = ''] = /^Flags:\n(.*?)\n\n/ms.exec(help) ?? [];
  const flagKeys = [...ownFlags.matchAll(/^ +(?:-\w, )?--([\w-]+)/gm)].map(([, flag = '']) =>
    flag.replaceAll('-', '_'),
  );
  const known = [...flagKeys, ...provider.Options.map(({ Name }) => `${type}_${Name}`)];
  const { flags, parameters } = splitOptions(options, type);
  const given = [...Object.keys(flags), ...Object.keys(parameters).map((name) => `${type}_${name}`)];
  const unknown = given.find((key) => !known.includes(key));
  if (unknown !== undefined) {
    const spellings = [...known, ...Object.keys(optionTable)].map((key) => key.replaceAll('_', '-'));
    const typed = unknown.replaceAll('_', '-');
    const hint = known.includes(`${type}_${unknown}`)
      ? `did you mean ${type}-${typed}?`
      : nearestHint(typed, spellings);
    throw new TsvolError('INVALID', `option ${quote(typed)} is not known to the installed rclone for ${type}`, {
      hint,
    });
  }

  if (Object.keys(flags).every((key) => key in optionTable)) return;
  await ask('mount', ...launch.flags, '--help').catch((error: unknown) => {
    const [complaint] = /invalid argument .*/.exec(describeError(error)) ?? [];
    if (complaint === undefined) throw error;
    throw new TsvolError('INVALID', complaint, { hint: '"rclone mount --help" says what it takes' });
  });
}
