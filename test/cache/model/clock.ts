/** Virtual time and seeded chance. Nothing in a schedule happens except through these, so its seed reproduces it. */
import { vi } from 'vitest';

const realSetImmediate = setImmediate;
/** No schedule needs a tenth of this. Reaching it means that something loops. */
const MAX_EVENTS = 100_000;

interface Timer {
  at: number;
  readonly run: () => void;
  readonly interval: number | undefined;
  unref(): Timer;
}

let current: Clock;

/** Routes `Date.now()` and the global timers to the newest `Clock`, until the returned function is called. */
export function installClock(): () => void {
  const realNow = Date.now;
  Date.now = () => current?.now ?? realNow();
  const clear = (timer: Timer) => current.clear(timer);
  vi.stubGlobal('setTimeout', (run: () => void, ms: number) => current.after(ms, run));
  vi.stubGlobal('setInterval', (run: () => void, ms: number) => current.after(ms, run, ms));
  vi.stubGlobal('setImmediate', (run: () => void) => current.after(0, run));
  vi.stubGlobal('clearTimeout', clear).stubGlobal('clearInterval', clear);
  return () => {
    Date.now = realNow;
    vi.unstubAllGlobals();
  };
}

export class Clock {
  now = 1_000_000;
  /** In the order in which they fire. */
  private readonly timers: Timer[] = [];
  private eventCount = 0;

  static start(): Clock {
    return (current = new Clock());
  }

  after(ms: number, run: () => void, interval?: number): Timer {
    const timer: Timer = { at: this.now + ms, run, interval, unref: () => timer };
    return this.insert(timer);
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  clear(timer: Timer): void {
    if (this.timers.includes(timer)) this.timers.splice(this.timers.indexOf(timer), 1);
  }

  /** Fires the timers that fall due, and lets all promises settle after each. */
  async advance(ms: number): Promise<void> {
    const end = this.now + ms;
    for (;;) {
      await new Promise((resolve) => realSetImmediate(resolve));
      const [timer] = this.timers;
      if (!timer || timer.at > end) break;
      if (++this.eventCount > MAX_EVENTS) throw new Error('The schedule never comes to rest.');
      this.timers.shift();
      this.now = timer.at;
      if (timer.interval) this.insert(Object.assign(timer, { at: this.now + timer.interval }));
      timer.run();
    }
    this.now = end;
  }

  private insert(timer: Timer): Timer {
    this.timers.splice(this.timers.findLastIndex(({ at }) => at <= timer.at) + 1, 0, timer);
    return timer;
  }
}

/** A linear congruential generator, of which only the high bits are used. */
export class Random {
  private state: number;

  constructor(seed: number) {
    this.state = Math.imul(seed ^ (seed >>> 7), 0x9e3779b1) >>> 0;
  }

  below(limit: number): number {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.state / 2 ** 32) * limit);
  }

  chance(share: number): boolean {
    return this.below(1000) < share * 1000;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }
}
