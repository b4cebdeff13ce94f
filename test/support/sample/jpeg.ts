// A baseline JPEG encoder (ITU T.81) for small square pictures: YCbCr, no subsampling.

export type Colour = readonly [red: number, green: number, blue: number];
type Code = { table: 'dc' | 'ac'; symbol: number; extra: string };

const range = (length: number): number[] => Array.from({ length }, (_, index) => index);
const bits = (value: number, width: number): string => (width ? value.toString(2).padStart(width, '0') : '');

const ZIGZAG = range(64)
  .map((index) => ({ u: index % 8, v: index >> 3 }))
  .sort((a, b) => a.u + a.v - (b.u + b.v) || ((a.u + a.v) % 2 ? a.v - b.v : a.u - b.u));
const QUANTA = ZIGZAG.map(({ u, v }) => 6 + 4 * (u + v));
// Whole numbers, so that every platform writes the same bytes.
const BASIS = range(8).map((u) =>
  range(8).map((x) => Math.round(512 * (u ? 1 : Math.SQRT1_2) * Math.cos(((2 * x + 1) * u * Math.PI) / 16))),
);
const CHANNELS: ((colour: Colour) => number)[] = [
  ([r, g, b]) => 0.299 * r + 0.587 * g + 0.114 * b - 128,
  ([r, g, b]) => -0.1687 * r - 0.3313 * g + 0.5 * b,
  ([r, g, b]) => 0.5 * r - 0.4187 * g - 0.0813 * b,
];

/** `size` is a multiple of 8. */
export function encodeJpeg(size: number, colourAt: (x: number, y: number) => Colour): Buffer {
  const codes: Code[] = [];
  const lastDc = [0, 0, 0];
  for (let top = 0; top < size; top += 8) {
    for (let left = 0; left < size; left += 8) {
      const pixels = range(64).map((index) => colourAt(left + (index % 8), top + (index >> 3)));
      CHANNELS.forEach((channel, index) => {
        const [dc, ...ac] = transform(pixels.map(channel));
        codes.push(code('dc', 0, dc! - lastDc[index]!), ...runLengths(ac));
        lastDc[index] = dc!;
      });
    }
  }
  const tables = { dc: huffman(codes, 'dc'), ac: huffman(codes, 'ac') };
  const scan = codes.map(({ table, symbol, extra }) => tables[table].words.get(symbol) + extra).join('');
  const bytes = scan.match(/.{1,8}/g)!.map((byte) => parseInt(byte.padEnd(8, '1'), 2));
  return Buffer.from([
    ...[0xff, 0xd8],
    ...segment(0xe0, [...Buffer.from('JFIF\0'), 1, 1, 0, 0, 1, 0, 1, 0, 0]),
    ...segment(0xdb, [0, ...QUANTA]),
    ...segment(0xc0, [8, 0, size, 0, size, 3, ...[1, 2, 3].flatMap((id) => [id, 0x11, 0])]),
    ...segment(0xc4, [0x00, ...tables.dc.definition, 0x10, ...tables.ac.definition]),
    ...segment(0xda, [3, 1, 0, 2, 0, 3, 0, 0, 63, 0]),
    ...bytes.flatMap((byte) => (byte === 0xff ? [byte, 0] : [byte])),
    ...[0xff, 0xd9],
  ]);
}

function transform(samples: number[]): number[] {
  return ZIGZAG.map(({ u, v }, position) => {
    const sum = samples.reduce(
      (total, sample, i) => total + sample * BASIS[u]![i % 8]! * BASIS[v]![i >> 3]!,
      0,
    );
    return Math.round(sum / 1024 ** 2 / QUANTA[position]!);
  });
}

function runLengths(coefficients: number[]): Code[] {
  const codes: Code[] = [];
  let zeros = 0;
  for (const value of coefficients) {
    if (value === 0) {
      zeros++;
      continue;
    }
    for (; zeros > 15; zeros -= 16) codes.push(code('ac', 15, 0));
    codes.push(code('ac', zeros, value));
    zeros = 0;
  }
  return zeros ? [...codes, code('ac', 0, 0)] : codes;
}

function code(table: Code['table'], zeros: number, value: number): Code {
  const width = 32 - Math.clz32(Math.abs(value));
  return {
    table,
    symbol: (zeros << 4) | width,
    extra: bits(value < 0 ? value + 2 ** width - 1 : value, width),
  };
}

/** The 2 commonest symbols get 2 bits, the next 4 get 4, the next 8 get 6: a prefix code with no tree to build. */
function huffman(codes: Code[], table: Code['table']): { words: Map<number, string>; definition: number[] } {
  const uses = new Map<number, number>();
  for (const { symbol } of codes.filter((each) => each.table === table)) {
    uses.set(symbol, (uses.get(symbol) ?? 0) + 1);
  }
  const symbols = [...uses].sort((a, b) => b[1] - a[1]).map(([symbol]) => symbol);
  const counts = range(16).fill(0);
  const words = new Map<number, string>();
  let next = 0;
  let lastWidth = 2;
  symbols.forEach((symbol, rank) => {
    const width = 2 * (31 - Math.clz32(rank + 2));
    next <<= width - lastWidth;
    lastWidth = width;
    counts[width - 1]!++;
    words.set(symbol, bits(next++, width));
  });
  return { words, definition: [...counts, ...symbols] };
}

function segment(marker: number, body: number[]): number[] {
  return [0xff, marker, (body.length + 2) >> 8, (body.length + 2) & 0xff, ...body];
}
