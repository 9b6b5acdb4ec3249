import { Option } from 'commander';

/** `-o KEY=VALUE`, repeatable, as in `docker volume create`. A key alone has the empty value, which means true. */
export function volumeOptionFlag(): Option {
  return new Option('-o, --opt <key=value>', 'a volume option; repeat it for more').argParser(
    (text, earlier: Record<string, string> | undefined) => {
      const [key = '', ...value] = text.split('=');
      return { ...earlier, [key]: value.join('=') };
    },
  );
}

export interface VolumeOptionFlags {
  opt?: Record<string, string>;
}

export function maxFreezeFlag(): Option {
  const meaning = 'how long writers to an ext4 or xfs volume may be kept waiting (default: 10s)';
  return new Option('--max-freeze <duration>', meaning);
}

export interface FreezeFlags {
  maxFreeze?: string;
}
