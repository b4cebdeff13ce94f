const REDRAW_AFTER = 100;
const CLEAR_LINE = '\r\x1b[K';

/** Whoever read the output has left, as `head` does. */
export class ReaderGone extends Error {}

/** Standard output, at the pace of its reader, with the progress on standard error if that is a terminal. */
export class Output {
  /** How many records are expected, if that is known. */
  total: number | undefined;
  private count = 0;
  private drawnAt: number | undefined;
  // Where the records themselves scroll by, a counter would only get among them.
  private readonly showsProgress = process.stderr.isTTY && !process.stdout.isTTY;

  constructor(private readonly unit: 'entries' | 'rows') {}

  get tally(): string {
    return `${this.count}${this.total === undefined ? '' : ` of ${this.total}`} ${this.unit}`;
  }

  async writeHead(text: string): Promise<void> {
    await send(text);
  }

  async write(records: readonly string[]): Promise<void> {
    await send(records.join(''));
    this.count += records.length;
    this.progress(`Exported ${this.tally}`);
  }

  progress(text: string): void {
    if (!this.showsProgress || performance.now() - (this.drawnAt ?? -Infinity) < REDRAW_AFTER) return;
    this.drawnAt = performance.now();
    process.stderr.write(CLEAR_LINE + text);
  }

  end(): void {
    if (this.drawnAt !== undefined) process.stderr.write(`${CLEAR_LINE}Exported ${this.tally}.\n`);
  }
}

/** Any failure but a closed pipe is reported by the stream's own listener, which ends the process. */
function send(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => (error ? reject(new ReaderGone()) : resolve()));
  });
}
