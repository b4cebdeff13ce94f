/**
 * PERF: a small Bloom filter for each indexed entry, of the beginnings of its words. They lie side by side in one array,
 * so a search rules out most of the entries in a node of the trie without fetching them from memory.
 */

/** A signature has 32 bits for the words' first letters, 32 for their first two letters, and so on. */
const LENGTHS = 4;

export class Signatures {
  private bits = new Int32Array(1024 * LENGTHS);

  set(id: number, words: readonly string[]): void {
    if (id * LENGTHS >= this.bits.length) {
      const larger = new Int32Array(id * LENGTHS * 2);
      larger.set(this.bits);
      this.bits = larger;
    }
    this.bits.set(signatureOf(words), id * LENGTHS);
  }

  /** Makes a test that is true of every entry in which each of these prefixes begins a word, and of a few others. */
  testFor(prefixes: readonly string[]): (id: number) => boolean {
    const { bits } = this;
    const [one = 0, two = 0, three = 0, four = 0] = signatureOf(prefixes);
    const lacking = (at: number, required: number): number => required & ~(bits[at] as number);
    return (id) => {
      const at = id * LENGTHS;
      return (lacking(at, one) | lacking(at + 1, two) | lacking(at + 2, three) | lacking(at + 3, four)) === 0;
    };
  }
}

function signatureOf(words: readonly string[]): number[] {
  const signature = [0, 0, 0, 0];
  for (const word of words) {
    for (let at = 0, hash = 0; at < LENGTHS && at < word.length; at++) {
      hash = Math.imul(hash + word.charCodeAt(at), 0x9e3779b1);
      signature[at] = (signature[at] as number) | (1 << (hash >>> 27));
    }
  }
  return signature;
}
