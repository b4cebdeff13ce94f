/**
 * Matches regular expressions that come from the directory or from a claim, within a time limit. One such as `^(a+)+$`
 * takes exponential time, and would stall every request.
 */

import { type Context, createContext, Script } from 'node:vm';
import { LRUCache } from 'lru-cache';
import { tryPattern } from '../auth/placeholders.js';
import { digest } from '../common/digest.js';

export const PATTERN_TIME_LIMIT_MS = 20;
/** How long patterns that reached the limit are not run again. One request can ask for a check hundreds of times. */
const PAUSE_MS = 60_000;

/** One timeout may be due to a garbage collection. */
const MAX_TIMEOUTS = 2;

const CALL_WORK = new Script('work()');
let sandbox: Context | undefined;

export class LookedUpPatterns {
  /** By the digest of a list of patterns. */
  private readonly tooSlow = new LRUCache<string, true>({ max: 1000, ttl: PAUSE_MS });

  /** Whether some pattern matches some text. Undefined if a pattern is invalid, or empty, which would match everything. */
  match(sources: readonly string[], texts: readonly string[]): boolean | 'tooSlow' | undefined {
    const key = digest(JSON.stringify(sources));
    if (this.tooSlow.has(key)) return 'tooSlow';
    const finished = withinTimeLimit(() => {
      const patterns = sources.map((source) => (source === '' ? undefined : tryPattern(source)));
      if (!patterns.every((pattern) => pattern !== undefined)) return undefined;
      return texts.some((text) => patterns.some((pattern) => pattern.test(text)));
    });
    if (finished) return finished.result;
    this.tooSlow.set(key, true);
    return 'tooSlow';
  }
}

/** Only a script's timeout can interrupt a regular expression. Returns undefined if it did. */
function withinTimeLimit<T>(work: () => T): { result: T } | undefined {
  let finished: { result: T } | undefined;
  sandbox ??= createContext();
  sandbox.work = () => (finished = { result: work() });
  for (let timeouts = 0; !finished && timeouts < MAX_TIMEOUTS;) {
    const before = process.cpuUsage();
    try {
      CALL_WORK.runInContext(sandbox, { timeout: PATTERN_TIME_LIMIT_MS });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    }
    // The timeout also passes while a busy machine runs other processes, which says nothing about the pattern.
    const { user, system } = process.cpuUsage(before);
    if (user + system >= (PATTERN_TIME_LIMIT_MS * 1000) / 2) timeouts++;
  }
  return finished;
}
