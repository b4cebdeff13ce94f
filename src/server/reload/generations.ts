/** Replaces a gateway's generation, and closes the old one after its last operation. See docs/internals/reloading.md. */

import type { Logger } from 'pino';
import { SetupError } from '../../common/errors.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import { closedError } from '../library/work-tracker.js';
import type { UserPlugin } from '../pipeline/yoga.js';
import type { GatewayRuntime, RetainedState } from '../runtime.js';
import { createGeneration, type Generation, type GenerationParts, type SharedParts } from './generation.js';
import { ReloadListeners } from './reload-listeners.js';
import { requireNoRestart } from './restart-settings.js';

/** Gives the settings to reload with. It is called when the earlier reloads have ended, with the settings in force. */
export type SettingsLoader = (current: Settings) => MaybePromise<Settings>;

type RuntimeOpener = (settings: Settings, log: Logger, retained: RetainedState) => Promise<GatewayRuntime>;

interface GenerationsOptions {
  readonly plugins: readonly UserPlugin[] | undefined;
  readonly openRuntime: RuntimeOpener;
}

/** `limits.requestTimeout` applies anew to a request's body, to its permissions and to its execution. */
const TIMEOUTS_PER_REQUEST = 3;

export class Generations {
  /** The one that new operations use. */
  current: Generation;
  readonly listeners = new ReloadListeners();
  private readonly shared: SharedParts;
  private readonly firstLog: Pick<GenerationParts, 'log'> & { readonly level: string };
  /** The replaced generations that are still open, each with a promise that resolves when it has closed. */
  private readonly retiring = new Map<Generation, Promise<void>>();
  private readonly closing = new AbortController();
  private lastReload: Promise<unknown> = Promise.resolve();
  private isDraining = false;

  constructor(
    first: GenerationParts,
    private readonly options: GenerationsOptions,
  ) {
    const reloading = { listeners: this.listeners, current: () => this.current.graphqlServer.services };
    this.shared = { plugins: options.plugins, streams: new Set(), reloading };
    this.firstLog = { log: first.log, level: first.settings.log.level };
    this.current = createGeneration(first, this.shared);
  }

  /** Reloads run one at a time. One that rejects has changed nothing. */
  reload(loadSettings: SettingsLoader): Promise<void> {
    const reloaded = this.lastReload.then(() => this.replace(loadSettings));
    this.lastReload = reloaded.catch(() => undefined);
    return reloaded;
  }

  /** Refuses reloads and HTTP requests, ends the streams and waits for the requests in flight. */
  drain(timeoutMs: number): Promise<unknown> {
    this.isDraining = true;
    return Promise.all(
      [this.current, ...this.retiring.keys()].map(({ lifecycle }) => lifecycle.drain(timeoutMs)),
    );
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.lastReload;
    await Promise.all(this.retiring.values());
    // The generations share the user's plugins, so only the last disposes of them.
    await this.current.graphqlServer.close().finally(() => this.current.runtime.close());
  }

  private async replace(loadSettings: SettingsLoader): Promise<void> {
    this.requireOpen();
    const previous = this.current;
    this.current = await this.open(await loadSettings(previous.settings));
    // The new runtime does not know of a recent write, which the other servers may not have yet.
    this.current.runtime.source.writable?.preferWriteServer();
    this.retiring.set(
      previous,
      this.retire(previous).finally(() => this.retiring.delete(previous)),
    );
    await this.listeners.notify();
    this.current.log.info('Reloaded');
  }

  private async open(settings: Settings): Promise<Generation> {
    const previous = this.current;
    const { retained } = previous.runtime;
    requireNoRestart(previous.settings, settings, retained.writableLdif !== undefined);
    const { level } = settings.log;
    const log = level === this.firstLog.level ? this.firstLog.log : this.firstLog.log.child({}, { level });
    const runtime = await this.options.openRuntime(settings, log, retained);
    try {
      this.requireOpen();
      // A settings file that is being rewritten may be empty for a moment, and an empty one is valid.
      if (servesSample({ runtime, settings }) && !servesSample(previous)) {
        throw new SetupError('The settings name no directory. Name one, or restart to serve the sample.');
      }
      return createGeneration({ runtime, settings, log }, this.shared);
    } catch (error) {
      await runtime.close();
      throw error;
    }
  }

  private async retire({ runtime, settings, log, inFlight, graphqlServer }: Generation): Promise<void> {
    const { requestTimeout } = settings.limits;
    const { signal } = this.closing;
    const unwatch = runtime.cache.watch((_change, origin) => {
      if (origin === 'gateway') this.onLateWrite(runtime);
    });
    await inFlight.waitForTracked(TIMEOUTS_PER_REQUEST * requestTimeout, signal);
    // With a plugin, a query may go on after its first response, as with @defer.
    if (graphqlServer.hasUserPlugins) inFlight.addUntracked();
    await inFlight.waitForUntracked(requestTimeout, signal);
    await runtime
      .close()
      .catch((error: unknown) => log.error({ err: error }, 'Unexpected error'))
      .finally(unwatch);
  }

  /** A mutation that began before a reload invalidates its own runtime's cache. Only Redis would notify the new one. */
  private onLateWrite(writer: GatewayRuntime): void {
    const { cache, source, telemetry } = this.current.runtime;
    if (writer.telemetry.redis && telemetry.redis) return;
    source.writable?.preferWriteServer();
    void cache.invalidate([{ kind: 'reset' }]);
  }

  private requireOpen(): void {
    if (this.isDraining) throw closedError();
  }
}

function servesSample({ runtime, settings }: Pick<GenerationParts, 'runtime' | 'settings'>): boolean {
  return !runtime.source.servers && settings.ldif.length === 0;
}
