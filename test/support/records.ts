// Just enough LDIF for the fixtures. It shares no code with src/, so a fault there cannot hide in both.

export type Attribute = [description: string, value: string | Buffer];

export interface EntryRecord {
  dn: string;
  attributes: Attribute[];
}

/** Reads content records. Base64 values become Buffers. */
export function readRecords(ldif: string): EntryRecord[] {
  const blocks = ldif
    .replace(/\r?\n /g, '')
    .replace(/^(#|version:).*\n/gm, '')
    .split(/\n{2,}/);
  return blocks
    .filter((block) => block.trim())
    .map((block) => {
      const [dn, ...attributes] = block.trim().split('\n').map(readLine);
      return { dn: dn![1].toString(), attributes };
    });
}

export function writeRecords(records: readonly EntryRecord[]): string {
  return records
    .map(({ dn, attributes }) => `${writeLine(['dn', dn])}${attributes.map(writeLine).join('')}\n`)
    .join('');
}

/** The values of one attribute, as text. */
export function valuesOf(record: EntryRecord, description: string): string[] {
  const wanted = description.toLowerCase();
  return record.attributes
    .filter(([name]) => name.length === wanted.length && name.toLowerCase() === wanted)
    .map(([, value]) => value.toString());
}

/** Spreads `{ cn: ['a', 'b'], sn: undefined }` into one pair for each value. */
export function attributesOf(
  fields: Record<string, string | Buffer | readonly (string | Buffer)[] | undefined>,
): Attribute[] {
  return Object.entries(fields).flatMap(([name, values]) =>
    [values ?? []].flat().map((value): Attribute => [name, value]),
  );
}

function readLine(line: string): Attribute {
  const match = /^([^:]+):(:?) *(.*)$/.exec(line);
  if (!match) throw new Error(`Not a line of LDIF: ${line}`);
  return [match[1]!, match[2] ? Buffer.from(match[3]!, 'base64') : match[3]!];
}

function writeLine([name, value]: Attribute): string {
  const isSafe = typeof value === 'string' && /^(?![ :<])[ -~]*(?<! )$/.test(value);
  const line = isSafe ? `${name}: ${value}` : `${name}:: ${Buffer.from(value).toString('base64')}`;
  return `${line.match(/.{1,100}/g)!.join('\n ')}\n`;
}
