/** Compares the first dotted number in `text`, such as a program's answer to --version, with `oldest`. */
export function isAtLeast(text: string, oldest: string): boolean {
  const found = /\d+(\.\d+)+/.exec(text)?.[0].split('.') ?? [];
  const differences = oldest.split('.').map((part, index) => Number(found[index] ?? 0) - Number(part));
  return (differences.find((difference) => difference !== 0) ?? 0) >= 0;
}
