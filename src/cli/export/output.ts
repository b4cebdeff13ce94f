const REDRAW_INTERVAL_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** The process that reads standard output has closed it, as `head` does. */
export class OutputClosed extends Error {}

/** Writes to standard output with backpressure, and shows progress on standard error if that is a terminal. */
export class Output {
  /** How many records are expected, if that is known. */
  total: number | undefined;
  private count = 0;
  private drawnAt: number | undefined;
  // If the records go to the terminal too, a progress line would be mixed up with them.
  private readonly showsProgress = process.stderr.isTTY && !process.stdout.isTTY;

  constructor(private readonly unit: 'entries' | 'rows') {}

  get summary(): string {
    return `${this.count}${this.total === undefined ? '' : ` of ${this.total}`} ${this.unit}`;
  }

  async writeHeader(text: string): Promise<void> {
    await send(text);
  }

  async write(records: readonly string[]): Promise<void> {
    await send(records.join(''));
    this.count += records.length;
    this.progress(`Exported ${this.summary}`);
  }

  progress(text: string): void {
    if (!this.showsProgress || performance.now() - (this.drawnAt ?? -Infinity) < REDRAW_INTERVAL_MS) return;
    this.drawnAt = performance.now();
    process.stderr.write(CLEAR_LINE + text);
  }

  end(): void {
    if (this.drawnAt !== undefined) process.stderr.write(`${CLEAR_LINE}Exported ${this.summary}.\n`);
  }
}

/** Any failure but a closed pipe is reported by the stream's error listener in `main.ts`, which ends the process. */
function send(text: string): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error) => (error ? reject(new OutputClosed()) : resolve()));
  });
}
