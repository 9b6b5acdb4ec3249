// skopeo does the talking to registries. It finds the logins of Docker and Podman, and their credential helpers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { TsvolError } from '../../common/errors.js';
import { findTool, type Tool } from '../../linux/tools.js';
import { interruptibly } from '../interruption.js';
import { withStaging } from '../staging.js';
import { saveImages } from './change.js';
import { readPulledLayout } from './layout.js';
import { stageImage } from './load.js';
import { type Image, parseImageName } from './store.js';

const SKOPEO: Tool = { program: 'skopeo', package: 'skopeo' };

export async function pullImage(reference: string, { quiet }: { quiet: boolean }): Promise<Image> {
  const name = parseImageName(reference);
  // As in Docker, a first part is a registry only if it looks like a host.
  const registry = /^(localhost|[^/]*[.:][^/]*)\//.exec(name)?.[1];
  const source = registry === undefined ? `docker.io/${name.includes('/') ? '' : 'library/'}${name}` : name;
  const skopeo = await findTool(SKOPEO);
  return withStaging(async (staging) => {
    const top = join(staging, 'archive');
    const policy = existsSync('/etc/containers/policy.json') ? [] : ['--insecure-policy'];
    const plain = /^(localhost|127(\.\d+){3})(:\d+)?$/.test(registry ?? '') ? ['--src-tls-verify=false'] : [];
    if (!quiet) process.stderr.write(`Pulling ${source}\n`);
    const words = [...policy, 'copy', ...plain, `docker://${source}`, `dir:${top}`];
    await interruptibly(async (signal) => {
      // Standard output may be the container's.
      const child = spawn(skopeo, words, { stdio: ['ignore', quiet ? 'ignore' : 2, 'pipe'], signal });
      let errors = '';
      child.stderr?.on('data', (text: Buffer) => (errors += text.toString()));
      const [code] = (await once(child, 'close')) as [number | null];
      if (code !== 0) throw notPulled(source, errors);
    });
    const image = { name, ...(await stageImage(top, await readPulledLayout(top), staging)) };
    await saveImages(staging, [image]);
    return image;
  });
}

function notPulled(source: string, errors: string): TsvolError {
  const last = errors.trim().split('\n').at(-1) ?? '';
  const reason = (/msg="(.*)"/.exec(last)?.[1] ?? last).replaceAll('\\"', '"').replace(/^initializing source \S+ /, '');
  const hint = /unauthorized|denied|authentication/i.test(reason)
    ? 'check the name, and log in as root with "docker login" or "skopeo login"'
    : 'check the name, the tag and the network, or add the image with "tsrun load"';
  return new TsvolError('FAILED', `cannot pull ${source}: ${reason}`, { hint });
}
