import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { staysInside } from '../../../dist/relay/session/symlinks.js';
import { formatSshcmd, parseJumps, parseSshcmd } from '../../../dist/backends/sshfs/sshcmd.js';
import { readSecretFile } from '../../../dist/backends/shared/text-file.js';
import { TsvolError } from '../../../dist/common/errors.js';
import { fileWith } from './rig.js';

fc.configureGlobal({ seed: 1, numRuns: 2000 });

describe('sshcmd', () => {
  test.each([
    ['me@host:/data', 'me', 'host', '/data'],
    ['Host:', 'root', 'host', ''],
    [' me@host:data/\n', 'me', 'host', 'data'],
    ['me@host:~', 'me', 'host', ''],
    ['me@host:~/data', 'me', 'host', './data'],
    ['me@host:/', 'me', 'host', '/'],
    ['me@corp.example@host:/a b,c:d@e ', 'me@corp.example', 'host', '/a b,c:d@e '],
    ['DOMAIN\\me@10.0.0.1:/C:/Users', 'DOMAIN\\me', '10.0.0.1', '/C:/Users'],
    ['me@[2001:db8::1]:/data', 'me', '2001:db8::1', '/data'],
  ])('reads %j', (text, user, host, path) => expect(parseSshcmd(text)).toEqual({ user, host, path }));

  test.each([
    ['me@host', 'me@example.com:/data'],
    ['-oProxyCommand=x:/data', 'me@example.com:/data'],
    ['me@2001:db8::1:/data', '[2001:db8::1]'],
    ['me@host:2222:/data', 'the option "port"'],
    ['sftp://me@host/data', 'with the port in "port"'],
  ])('refuses %j', (text, hint) => {
    expect(() => parseSshcmd(text)).toThrow(expect.objectContaining({ hint: expect.stringContaining(hint) }));
  });

  test.each(['me:hunter2@host:/data', 'sftp://me:hunter2@host/data', 'me:hunter2@host/data', 'me:hunter2@x@host:'])(
    'refuses %j without repeating the password',
    (text) => expect(() => parseSshcmd(text)).toThrow(/^it seems to hold a password$/),
  );

  test('gives back the parts that it was made of', () => {
    const user = fc.stringMatching(/^[\w.\\-][\w.@\\ -]{0,12}$/);
    const host = fc.oneof(fc.domain(), fc.ipV4(), fc.ipV6());
    const path = fc.string({ unit: 'grapheme' }).map((text) => `/${text.replace(/\p{Cc}/gu, '')}x`);
    fc.assert(
      fc.property(fc.record({ user, host, path }, { noNullPrototype: true }), (parts) => {
        expect(parseSshcmd(formatSshcmd(parts))).toEqual(parts);
      }),
    );
  });

  test('is refused with a cure, or has a spelling that reads the same again', () => {
    const piece = fc.constantFrom(...'@:/[].~- \n0aé', '::1', 'me@host:', '22');
    fc.assert(
      fc.property(fc.oneof(fc.string({ unit: piece }), fc.string({ unit: 'binary' })), (text) => {
        let parts;
        try {
          parts = parseSshcmd(text);
        } catch (error) {
          return error instanceof TsvolError && error.hint !== undefined;
        }
        expect(parseSshcmd(formatSshcmd(parts))).toEqual(parts);
      }),
    );
  });

  test('of a megabyte is refused', () => {
    for (const unit of ['@', 'a:', '/', 'a@']) expect(() => parseSshcmd(`h:${unit.repeat(500_000)}x`)).toThrow('long');
  });
});

test('ProxyJump is read as OpenSSH reads it', () => {
  expect(parseJumps('none')).toEqual([]);
  expect(parseJumps('me@one:2222, [::1]')).toEqual([
    { user: 'me', host: 'one', port: 2222 },
    { user: 'root', host: '::1', port: 22 },
  ]);
  expect(() => parseJumps('one:70000')).toThrow('[user@]host[:port]');
});

test.each([
  ['../lib/cli.js', 1, true],
  ['./a/b', 0, true],
  ['../../a', 1, false],
  ['/etc/passwd', 5, false],
  ['link/../a', 5, false],
])('a link to %s at depth %i stays inside: %s', (target, depth, inside) => {
  expect(staysInside(target, depth)).toBe(inside);
});

describe('a password file', () => {
  const password = ' pä ss} ';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  test.each([
    ['no final newline', password],
    ['a final newline', `${password}\n`],
    ['CRLF and a blank line', `${password}\r\n\r\n`],
    ['a byte-order mark', `\uFEFF${password}\n`],
    ['UTF-16', utf16(`\uFEFF${password}\r\n`)],
    ['big-endian UTF-16', utf16(`\uFEFF${password}\n`).swap16()],
  ])('may have %s', async (_, content) => {
    expect(await readSecretFile('password_file', fileWith(content))).toBe(password);
  });

  test.each([
    ['is empty', '\n'],
    ['has several lines', 'me\nsecret\n'],
    ['is not UTF-8', Buffer.from(password, 'latin1')],
  ])('is refused if it %s', async (fault, content) => {
    await expect(readSecretFile('password_file', fileWith(content))).rejects.toThrow(fault);
  });
});
