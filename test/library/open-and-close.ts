/**
 * A program that opens and closes many gateways, and prints what each left behind. It runs in a process of its own,
 * where no other test has timers or sockets. Its arguments are the library's URL and the settings, as JSON.
 */
import { createHook } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type * as Library from '../../src/index.js';

const CYCLES = 10;
const { createGateway }: typeof Library = await import(process.argv[2]!);
const settings: Library.Settings = JSON.parse(process.argv[3]!);
const { signal } = new AbortController();

// Unlike process.getActiveResourcesInfo, this also sees the timers and sockets that were unref'd.
const handles = new Map<number, string>();
createHook({
  init(id, type) {
    // The stack says what made a handle that is left.
    if (/^(Timeout|TCPWRAP|SIGNALWRAP|ELDHISTOGRAM)$/.test(type)) handles.set(id, `${new Error(type).stack}`);
  },
  destroy: (id) => void handles.delete(id),
}).enable();

function countListeners(): string[] {
  const emitters: NodeJS.EventEmitter[] = [process, process.stdout, process.stderr];
  return emitters.flatMap((emitter) =>
    emitter.eventNames().map((name) => `${String(name)}: ${emitter.listenerCount(name)}`),
  );
}

/** OpenTelemetry registers its globals under a symbol on `globalThis`. */
const listGlobals = (): string[] => Reflect.ownKeys(globalThis).map(String);

async function cycle(): Promise<WeakRef<object>> {
  const ignore = (): void => undefined;
  const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
  const gateway = await createGateway(settings, { logger, authenticate: () => ({ username: 'ada.okafor' }) });
  const options = { as: { username: 'ada.okafor' }, signal };
  const { errors } = await gateway.execute('{ me { dn } }', options);
  if (errors) throw new AggregateError(errors);
  const events = await gateway.subscribe('subscription { entryChanged(scope: BASE) { kind } }', options);
  const last = events.next();
  await (await gateway.createContext(options)).dirgraph.directory.person({ username: 'yuki.tanaka' });
  await (await gateway.fetch(new Request('http://localhost/graphql?query={me{dn}}'))).text();
  await gateway.close();
  await last;
  // The long-lived parts all refer to the logger, so a listener that one of them left anywhere would keep it alive.
  return new WeakRef(logger);
}

async function settle(): Promise<void> {
  for (let turn = 0; turn < 20; turn++) {
    await nextTurn();
    if (turn % 5 === 0) gc?.();
  }
}

const before = { listeners: countListeners() };
const gateways = [await cycle()];
const globals = listGlobals();
while (gateways.length < CYCLES) gateways.push(await cycle());
await settle();
console.log(
  JSON.stringify({
    listeners: countListeners().filter((each) => !before.listeners.includes(each)),
    globals: listGlobals().filter((each) => !globals.includes(each)),
    abortListeners: getEventListeners(signal, 'abort').length,
    handles: [...handles.values()],
    reachableGateways: gateways.filter((gateway) => gateway.deref()).length,
  }),
);
