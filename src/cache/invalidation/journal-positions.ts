import type { JournalPosition } from '../../store/journal.js';

const MAX_TRACKED_POSITIONS = 500_000;

/** How far one epoch of the journal has been applied, and the local version that each recent position stands for. */
export class JournalPositions {
  /**
   * One version for each recent position, ending with `last`. The journal up to that position includes every change
   * that our log had up to that version.
   */
  private versions: number[];

  constructor(
    public last: JournalPosition,
    version: number,
  ) {
    this.versions = [version];
  }

  /** Records that the next message has been applied. */
  advance(version: number): void {
    this.last = { epoch: this.last.epoch, number: this.last.number + 1 };
    this.versions.push(version);
    if (this.versions.length > MAX_TRACKED_POSITIONS)
      this.versions = this.versions.slice(-MAX_TRACKED_POSITIONS / 2);
  }

  /** Undefined if the position is too old or of another epoch. */
  versionAt({ epoch, number }: JournalPosition): number | undefined {
    if (epoch !== this.last.epoch) return undefined;
    return this.versions[this.versions.length - 1 - Math.max(0, this.last.number - number)];
  }
}
