/** The model of one replica's change feed. It reports in order, with lag, and can break and resume. */
import type { Change, Feed, FeedCheckpoint, FeedStatus, KnownDns } from '../../../src/directory/source.js';
import type { Clock } from './clock.js';
import type { ModelDirectory } from './directory.js';

interface Options {
  readonly clock: Clock;
  readonly directory: ModelDirectory;
  readonly lag: () => number;
  /** Whether the server can say what has changed since a checkpoint. */
  readonly canResume: () => boolean;
  /** Called with the index of each change, just before it is reported. */
  readonly onReport: (index: number) => void;
}

export class ModelFeed implements Feed {
  private listener: ((change: Change) => void) | undefined;
  private isLive = true;
  /** The index of the next change to report. */
  private position: number;

  constructor(private readonly options: Options) {
    this.position = options.directory.changes.length;
  }

  watch(listener: (change: Change) => void): () => void {
    this.listener = listener;
    return () => (this.listener = undefined);
  }

  /** Call it after each change. */
  onChange(): void {
    const { clock, directory, lag } = this.options;
    const { length } = directory.changes;
    clock.after(lag(), () => this.reportUpTo(length));
  }

  setLive(isLive: boolean): void {
    if (this.isLive && !isLive) this.listener?.({ kind: 'reset', broken: true });
    this.isLive = isLive;
    this.reportUpTo(this.options.directory.changes.length);
  }

  start = () => Promise.resolve();
  status = () => ({ state: this.isLive ? 'live' : 'down' }) as FeedStatus;

  catchUp(): Promise<void> {
    this.reportUpTo(this.options.directory.changes.length);
    return this.isLive ? Promise.resolve() : Promise.reject(new Error('The feed is down.'));
  }

  checkpoint(): FeedCheckpoint {
    return { url: 'model', positions: { next: String(this.position) }, isCheckingRename: false };
  }

  resume({ positions }: FeedCheckpoint): Promise<boolean> {
    if (!this.isLive || !this.options.canResume()) return Promise.resolve(false);
    this.position = Number(positions['next']);
    return this.catchUp().then(() => true);
  }

  // It gives the old DN of every rename, as a persistent search does, so it has no known DNs to hand over.
  knownDns = (): KnownDns => ({ entries: [], links: [], isComplete: true, isCheckingRename: false });
  adopt = () => undefined;
  onPeerStopped = () => undefined;

  private reportUpTo(end: number): void {
    while (this.isLive && this.listener && this.position < end) {
      const index = this.position++;
      this.options.onReport(index);
      this.listener(this.options.directory.changes[index]!);
    }
  }
}
