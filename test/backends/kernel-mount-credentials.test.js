// test/hosts/vm/network.test.js logs in with such files, beside mount.cifs.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeMount } from '../../src/backends/kernel-mount/describe-mount.js';
import { kernelMount } from '../../src/backends/kernel-mount/index.js';
import { describeError } from '../../src/common/errors.js';
import { scratch } from '../support/commands.js';

function placeWith(content, o = 'credentials=FILE') {
  const file = join(scratch(), 'login');
  if (content !== undefined) writeFileSync(file, content);
  return {
    options: kernelMount.options.settle({ type: 'cifs', device: '//192.0.2.1/share', o: o.replace('FILE', file) }),
  };
}
const wordsOf = async (place) => (await describeMount(place)).data.replace('addr=192.0.2.1,', '');

const PLAIN = 'username=me\npassword=s3crét\n';

test.each([
  ['as the manual has it', `${PLAIN}domain=shop\n`, 'username=me,password=s3crét,domain=shop'],
  ['with short keys, in any case', 'USER=me\n\t Pass=x\ndom=shop', 'username=me,password=x,domain=shop'],
  ['with comments and other lines', `# password=old\n\n[nas]\nuid=0\n${PLAIN}`, 'username=me,password=s3crét'],
  ['with marks in the password', 'user=me\npass= "a=b",uid=0 #\n', 'username=me,password= "a=b",,uid=0 #'],
  ['with a key twice', `password=old\n${PLAIN}`, 'password=s3crét,username=me'],
  ['with a second password', `${PLAIN}password2=next`, 'username=me,password=s3crét,password2=next'],
  ['with empty values', 'username=guest\npassword=\ndomain=\n', 'username=guest,password='],
  ['from Notepad', `\uFEFF${PLAIN.replaceAll('\n', '\r\n')}`, 'username=me,password=s3crét'],
  ['from PowerShell', Buffer.from(`\uFEFF${PLAIN}`, 'utf16le'), 'username=me,password=s3crét'],
])('a file %s gives the login', async (_, content, words) => {
  expect(await wordsOf(placeWith(content))).toBe(words);
});

test("a later user overrides the file's, and no password does", async () => {
  const place = placeWith(PLAIN, 'pass=one,cred=FILE,user=you,password=two,vers=3.0');
  expect(await wordsOf(place)).toBe('username=me,password=s3crét,user=you,vers=3.0');
  expect(await wordsOf(placeWith('user=me', 'credentials=FILE,password=two'))).toBe('username=me,password=two');
});

test.each([
  [undefined, 'does not exist'],
  ['s3cret\n', 'holds no login; write username=NAME'],
  ['username=me,password=s3cret\n', 'has a comma in its username; put each setting on a line of its own'],
  [Buffer.from('username=me\npassword=s3crét!\n', 'latin1'), 'is not UTF-8'],
])('%j is refused at Create, and not quoted', async (content, cure) => {
  const message = await kernelMount.create(placeWith(content)).catch(describeError);
  expect(message).toContain(cure);
  expect(message).not.toContain('s3cr');
});

test('only a volume with a file needs format 2', () => {
  const formatWith = (o) => kernelMount.options.formatFor(placeWith(PLAIN, o).options);
  expect(['credentials=FILE', 'ro,cred=FILE', 'user=me,password=x'].map(formatWith)).toEqual([2, 2, 1]);
});
