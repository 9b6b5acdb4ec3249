// Options, and what Create makes of real servers.
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { once } from 'node:events';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { masked } from '#src/backends/rclone/options.js';
import { obscure, RCLONES, s3Options, startWebdav, volumeRclones } from '../../support/cloud.js';
import { run, scratch, sh } from '../../support/commands.js';
import { startDaemon } from '../../support/daemon.js';
import { processes } from '../../support/leftovers.js';
import { quickRepository } from '../../support/restic.js';
import { requireS3, startS3 } from '../../support/s3.js';
import { startSshd } from '../../support/sshd.js';
import { get, mounted, put, writeFiles } from '../../support/volumes.js';
import { fileWith } from '../sshfs/rig.js';

let dav, sshd;
beforeAll(async () => ([dav, sshd] = await Promise.all([startWebdav(), startSshd()])));
afterAll(() => Promise.all([dav.close(), sshd.close()]));

const versions = Object.entries(RCLONES).slice(0, process.env.TEST_HOSTS ? undefined : 1);
const davSection = () => `[my-dav]\ntype = webdav\nurl = ${dav.url}\nuser = me\npass = ${dav.pass}\n`;

describe.each(versions)('with %s', (_, env) => {
  let daemon;
  beforeAll(async () => (daemon = await startDaemon({ env })));
  afterAll(() => daemon.close());
  afterEach(async () => {
    for (const name of await daemon.names()) await daemon.remove(name);
  });
  const refusal = (options) =>
    daemon.create('bad', options).then(
      () => 'it was created',
      ({ message }) => message,
    );

  test('bad options are refused with their cure, and leave nothing', async () => {
    const rclone_config = fileWith(davSection());
    const cases = [
      [{ 'vfs-cache-mod': 'full' }, /"vfs-cache-mod" is not known .* did you mean vfs-cache-mode\?/],
      [{ vendor: 'other' }, /did you mean webdav-vendor\?/],
      [{ 's3-region': 'x' }, /"s3-region" is not known to the installed rclone for webdav/],
      [{ 'dir-cache-time': 'soon' }, /invalid argument "soon" for "--dir-cache-time"/],
      [{ 'webdav-bearer-token-command': 'id' }, /is refused; it makes rclone run a command/],
      [{ 'rc-addr': ':5572' }, /is refused; it opens a port/],
      [{ snapshot_every: '1h' }, /does not apply to rclone volumes/],
      [{ size: '1G' }, /a volume has one backend/],
      [{ 'webdav-pass': 'plain' }, /not obscured.*"rclone obscure"/],
      [{ 'webdav-pass': await obscure('wrong') }, /the login was refused/],
      [{ 'webdav-url': 'http://127.0.0.1:1' }, /cannot be reached.*connection refused/],
    ].map(([options, message]) => [{ ...dav.options(), ...options }, message]);
    cases.push(
      [{ type: 'webdaw', path: 'x' }, /has no type "webdaw"; did you mean webdav\?/],
      [{ remote: 'other:x', rclone_config }, /no remote "other" in .*; it has my-dav/],
      [{ remote: 'my-dav:x' }, /no remote "my-dav" in .*\.config\/rclone\/rclone\.conf/],
      [{ remote: '/srv' }, /not an rclone remote.*mountpoint=/],
      [{ remote: ':sftp,ssh="id":x' }, /ssh is refused/],
      [{ type: 'crypt', 'crypt-remote': ':sftp,ssh=id:x' }, /ssh is refused/],
      [{ type: 'lopp' }, /is not a backend/],
    );
    for (const [options, message] of cases) expect.soft(await refusal(options)).toMatch(message);
    expect(await daemon.names()).toEqual([]);
  });

  test('all that rclone calls a password is masked', async () => {
    const providers = JSON.parse(await run('rclone', ['--config=/dev/null', 'config', 'providers'], { env }));
    const keys = providers.flatMap(({ Prefix, Options }) =>
      Options.filter(({ IsPassword }) => IsPassword).map(({ Name }) => `${Prefix}_${Name}`),
    );
    keys.push('s3_secret_access_key', 'azureblob_key', 'azureblob_sas_url', 'drive_token', 'sftp_key_pem', 'b2_key');
    expect(keys.filter((key) => masked(key, 'hush').includes('hush'))).toEqual([]);
    expect(masked('webdav_url', 'https://me:hush@host/dav?sig=hush')).toBe('https://********@host/dav?********');
  });

  test("SFTP, as in Docker's manual: a missing directory is made, and the password is shown nowhere", async () => {
    const pass = await obscure(sshd.password);
    const login = { 'sftp-host': '127.0.0.1', 'sftp-port': String(sshd.port), 'sftp-user': sshd.user };
    const options = { type: 'sftp', path: 'remote', ...login, '--SFTP_pass': pass, 'allow-other': 'true' };
    expect(await refusal({ ...options, '--SFTP_pass': await obscure('wrong') })).toMatch(/the login was refused/);
    await daemon.create('files', options);
    await mounted(daemon, 'files', async (path) => {
      writeFiles(path, { file: 'over SFTP' });
      expect([...processes(), daemon.log(), JSON.stringify(await daemon.status('files'))].join()).not.toContain(pass);
      expect(await run('ss', ['-ltunpH'])).not.toContain(`pid=${volumeRclones()[0]},`);
    });
    await expect.poll(() => readFileSync(join(sshd.home, 'remote/file'), 'utf8')).toBe('over SFTP');
  });

  test('S3: a wrong key and a missing bucket are told apart, and a volume is exported and backed up', async (context) => {
    requireS3(context);
    const s3 = await startS3();
    context.onTestFinished(s3.close);
    expect(await refusal({ ...s3Options(s3), 's3-secret-access-key': 'wrong' })).toMatch(/the login was refused/);
    for (const path of ['absent', 'absent/prefix']) {
      expect(await refusal(s3Options(s3, path))).toMatch(/the bucket "absent" does not exist/);
    }
    const keys = `access_key_id=${s3.accessKey},secret_access_key=${s3.secretKey}`;
    const remote = `:s3,provider=Other,endpoint='${s3.endpoint}',${keys}:bucket/prefix`;
    await daemon.create('media', { remote, 'vfs-cache-mode': 'full', ...quickRepository().options });
    expect((await daemon.status('media')).Options.remote).toBe(':s3,********');
    await put(daemon, 'media', { 'a/b': 'in a bucket' });
    await expect.poll(() => readFileSync(join(s3.directory, 'prefix/a/b'), 'utf8')).toBe('in a bucket');
    const archive = join(scratch(), 'out.tar');
    await daemon.cli('export', 'media', '-o', archive);
    expect(await sh('tar -xOf "$1" --wildcards "*a/b"', archive)).toBe('in a bucket');
    await daemon.cli('backup', 'create', 'media');
    await daemon.cli('backup', 'restore', 'media', '--as', 'copy');
    expect(await get(daemon, 'copy', 'a/b')).toBe('in a bucket');
    await daemon.remove('media');
    expect(existsSync(join(s3.directory, 'prefix/a/b'))).toBe(true);
  });

  test('a crypt remote of a file, and one of options over a named remote, hold the same secret files', async () => {
    const password = await obscure('key');
    const rclone_config = fileWith(
      `${davSection()}[safe]\ntype = crypt\nremote = my-dav:vault\npassword = ${password}\n`,
    );
    await daemon.create('named', { remote: 'safe:', rclone_config });
    await daemon.create('inline', {
      type: 'crypt',
      'crypt-remote': 'my-dav:vault',
      'crypt-password': password,
      rclone_config,
    });
    await put(daemon, 'named', { diary: 'in the clear' });
    await expect.poll(() => get(daemon, 'inline', 'diary')).toBe('in the clear');
    expect(await sh('cd "$1/vault"; ls; cat *', dav.directory)).not.toMatch(/diary|clear/);
    expect(await refusal({ remote: 'my-dav:', rclone_config, 'webdav-user': 'other' })).toMatch(/login was refused/);
  });

  test('a token that rclone has refreshed is kept, in the file or with the volume', async (context) => {
    // Of Google's storage, only what a login and an empty listing need. Each refresh token works once.
    const unused = new Set(['inline', 'named']);
    const server = createServer(async (request, response) => {
      response.setHeader('Content-Type', 'application/json');
      if (request.url !== '/token') return response.end('{}');
      const given = new URLSearchParams(Buffer.concat(await request.toArray()).toString()).get('refresh_token');
      if (!unused.delete(given)) return response.writeHead(400).end('{"error":"invalid_grant"}');
      response.end(
        JSON.stringify({
          access_token: 'fresh',
          token_type: 'Bearer',
          refresh_token: `after-${given}`,
          expires_in: 3600,
        }),
      );
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    context.onTestFinished(() => void server.close());
    const url = `http://127.0.0.1:${server.address().port}`;
    const settings = (refresh_token) => ({
      endpoint: `${url}/storage/v1/`,
      token_url: `${url}/token`,
      client_id: 'id',
      client_secret: 'secret',
      token: JSON.stringify({ access_token: 'stale', refresh_token, expiry: '2001-01-01T00:00:00Z' }),
    });
    const lines = Object.entries(settings('named')).map((pair) => pair.join(' = '));
    const rclone_config = fileWith(`[store]\ntype = google cloud storage\n${lines.join('\n')}\n`);
    const inline = Object.entries(settings('inline')).map(([key, value]) => [`gcs-${key}`, value]);
    await daemon.create('named', { remote: 'store:bucket', rclone_config });
    await daemon.create('inline', { type: 'gcs', path: 'bucket', ...Object.fromEntries(inline) });
    expect([unused.size, readFileSync(rclone_config, 'utf8')]).toEqual([0, expect.stringContaining('after-named')]);
    for (const name of ['named', 'inline']) expect(await mounted(daemon, name, (path) => run('ls', [path]))).toBe('');
  });
});

test('a host that lacks rclone keeps the volumes, and says what to install', async () => {
  const daemon = await startDaemon();
  await daemon.create('v', dav.options());
  await daemon.stop();
  const hide = 'for one in $(which -a rclone); do mount --bind /dev/null "$one"; done; exec "$@"';
  const without = await startDaemon({ root: daemon.root, wrapper: ['unshare', '--mount', 'sh', '-ec', hide, 'sh'] });
  expect(await without.status('v')).toMatchObject({ Backend: 'rclone', Health: 'ok' });
  await expect(without.mount('v')).rejects.toThrow('rclone is not installed; install the rclone package');
  expect(await without.cli('doctor')).toMatch(/rclone +warning +rclone is not installed/);
  await without.close();
});
