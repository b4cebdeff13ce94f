/** The servers of a run. Each is compiled JavaScript in a process of its own, and none outlives the run. */
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, copyFileSync, cpSync, openSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { SettingsInput } from '../../src/config/settings.js';
import { Daemon } from '../servers/daemon.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { type Slapd, type SlapdOptions, startSlapd } from '../servers/slapd.js';
import { type DirectoryOptions, writeDirectory } from './directory.js';
import { ask, type Target } from './load.js';
import type { Usage } from './servers/probe.js';

export interface Server extends Target {
  readonly startMs: number;
  /** `collect`: after a garbage collection. */
  usage(collect?: boolean): Promise<Usage>;
  /** Empties its caches, if it has any. */
  forget(): Promise<unknown>;
  /** Stops it with SIGTERM, as an operator would. `close` ends it at once. */
  shutDown(): Promise<unknown>;
  /** Sends SIGHUP, at which dirgraph reloads. */
  hangUp(): void;
  close(): Promise<void>;
}

export type Ldap = Slapd['ldapSettings'];

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const SERVERS = ['direct', 'plain', 'ceiling', 'delay', 'probe', 'rival', 'standard-path'];
/** With those of `startSlapd`, these are the indexes that the docs recommend. */
const INDEXES = 'index entryCSN eq\nindex memberURL pres';
// Nothing expires during a run, in dirgraph or in plain.
const TTLS = { entryTtl: '1h', searchTtl: '1h', missTtl: '1h' };

export class Site {
  readonly #home = new Daemon('bench');
  readonly #directories = new Map<number, Slapd>();
  readonly #copies: Slapd[] = [];
  readonly #running = new Set<Server>();
  #redis: RedisServer | undefined;
  #started = 0;

  /** Builds into a temporary folder, laid out as the package is. */
  constructor() {
    const { folder } = this.#home;
    for (const name of ['node_modules', 'schema']) symlinkSync(join(ROOT, name), join(folder, name));
    copyFileSync(join(ROOT, 'package.json'), join(folder, 'package.json'));
    const tsc = (...args: string[]) =>
      execFileSync(
        process.execPath,
        ['node_modules/typescript/bin/tsc', '--noCheck', '--noResolve', ...args],
        {
          cwd: ROOT,
        },
      );
    tsc('--declaration', 'false', '--outDir', join(folder, 'dist'));
    const flags = '--ignoreConfig --module nodenext --target es2023 --rootDir test'.split(' ');
    tsc(
      ...flags,
      '--outDir',
      join(folder, 'test'),
      'test/servers/proxy.ts',
      ...SERVERS.map((name) => `test/bench/servers/${name}.ts`),
    );
  }

  async directory(people: number): Promise<Slapd> {
    let slapd = this.#directories.get(people);
    if (!slapd) {
      const feed = { modules: ['syncprov'], databaseConfig: `${INDEXES}\noverlay syncprov` };
      this.#directories.set(people, (slapd = await this.#startSlapd(people, {}, feed)));
    }
    return slapd;
  }

  /** A directory that may be changed, with the overlays that rewrite entries without notice. `clear` removes it. */
  async writableDirectory(people: number, contents: DirectoryOptions): Promise<Slapd> {
    const overlays = ['overlay memberof', 'overlay syncprov'];
    const slapd = await this.#startSlapd(
      people,
      { ...contents, memberOf: true },
      {
        modules: ['syncprov', 'memberof'],
        databaseConfig: [INDEXES, ...overlays].join('\n'),
        access: 'access to * by users write',
        durable: true,
      },
    );
    this.#copies.push(slapd);
    return slapd;
  }

  /** A directory like that of `directory`, with more options. `clear` removes it. */
  async directoryWith(people: number, options: SlapdOptions): Promise<Slapd> {
    const feed = { modules: ['syncprov'], databaseConfig: `${INDEXES}\noverlay syncprov` };
    const slapd = await this.#startSlapd(people, {}, { ...feed, ...options });
    this.#copies.push(slapd);
    return slapd;
  }

  /** The way to a directory that is `latency` milliseconds away. */
  async distant({ ldapSettings }: Slapd, latency: number): Promise<Ldap> {
    if (latency === 0) return ldapSettings;
    const { url } = await this.#start(['test/bench/servers/delay.js', ldapSettings.url, String(latency)]);
    return { ...ldapSettings, url };
  }

  async rival(name: 'direct' | 'plain' | 'ceiling', ldap: Ldap): Promise<Server> {
    const redis = await this.redis();
    const options = JSON.stringify({ ldap, redisUrl: `${redis.url}/1` });
    const server = await this.#start([`test/bench/servers/${name}.js`, options]);
    const forget = () => redis.client.multi().select(1).flushdb().select(0).exec();
    return name === 'plain' ? { ...server, forget } : server;
  }

  /** Its packages are too heavy for `devDependencies`, so they are installed for the run. */
  async mercurius(ldap: Ldap): Promise<Server> {
    const app = 'test/bench/mercurius';
    const cwd = join(this.#home.folder, app);
    cpSync(join(ROOT, app), cwd, { recursive: true });
    execFileSync(
      'npm',
      ['install', '--prefer-offline', '--ignore-scripts', '--no-audit', '--loglevel=error'],
      { cwd },
    );
    return this.#start([`${app}/server.js`, JSON.stringify({ ldap })]);
  }

  /** With its usual settings, request log included. Its keys in Redis are its own, unless `more` has a prefix. */
  async dirgraph(ldap: SettingsInput['ldap'], more: SettingsInput = {}, env: object = {}): Promise<Server> {
    const redis = { url: (await this.redis()).url, prefix: `gateway${this.#started++}`, ...more.redis };
    const settings = {
      ldap,
      ...more,
      redis,
      server: { port: 0, ...more.server },
      cache: { ...TTLS, ...more.cache },
    };
    const file = this.#home.write(`${this.#started++}.yaml`, JSON.stringify(settings));
    const server = await this.#start(['dist/cli/main.js', 'serve', '--config', file], env);
    const forget = async (): Promise<void> => {
      await ask(server, JSON.stringify({ query: 'mutation { flushCache }' }));
      // A flush only outdates these, and reading them again would be no part of a first request.
      const { client } = await this.redis();
      const keys = await client.keys(`${redis.prefix}:*:cache:*`);
      if (keys.length > 0) await client.del(keys);
    };
    return { ...server, forget };
  }

  /** The same, but with no fast path. */
  async standardPath(ldap: Ldap): Promise<Server> {
    const redis = { url: (await this.redis()).url, prefix: `gateway${this.#started++}` };
    const settings: SettingsInput = { ldap, redis, cache: TTLS, auth: { anonymous: true } };
    return this.#start(['test/bench/servers/standard-path.js', JSON.stringify(settings)]);
  }

  async redis(): Promise<RedisServer> {
    return (this.#redis ??= await startRedis());
  }

  /** Stops the contenders and empties Redis. The directories stay, except the writable ones. */
  async clear(): Promise<void> {
    for (const server of [...this.#running].reverse()) await server.close();
    for (const slapd of this.#copies.splice(0)) await slapd.close();
    await this.#redis?.client.flushall();
  }

  async close(): Promise<void> {
    await this.clear();
    for (const part of [...this.#directories.values(), this.#redis, this.#home]) await part?.close();
  }

  async #startSlapd(people: number, contents: DirectoryOptions, options: SlapdOptions): Promise<Slapd> {
    const ldifFile = join(this.#home.folder, 'people.ldif');
    writeDirectory(ldifFile, people, contents);
    return startSlapd({ ldifFile, stats: false, ...options }).finally(() => rmSync(ldifFile));
  }

  /** A server prints its URL when it is ready. */
  async #start(args: string[], env: object = {}): Promise<Server> {
    const logFile = join(this.#home.folder, `${this.#started++}.log`);
    const log = openSync(logFile, 'w');
    const began = performance.now();
    const child = spawn(
      process.execPath,
      ['--expose-gc', '--import', './test/bench/servers/probe.js', ...args],
      {
        cwd: this.#home.folder,
        env: { NODE_ENV: 'production', NODE_OPTIONS: process.env.NODE_OPTIONS, ...env },
        stdio: ['ignore', 'pipe', log, 'ipc'],
      },
    );
    closeSync(log);
    const exited = once(child, 'exit');
    const unlessEnded = async <T>(event: Promise<unknown[]>): Promise<T> => {
      const heard = await Promise.race([event, exited.then(() => undefined)]);
      if (heard) return heard[0] as T;
      throw new Error(`${args[0]} ended:\n${readFileSync(logFile).subarray(-2000)}`);
    };
    const server: Server = {
      url: /\w+:\/\/\S+/.exec(String(await unlessEnded(once(child.stdout!, 'data'))))![0],
      startMs: performance.now() - began,
      usage(collect = false) {
        child.send({ collect });
        return unlessEnded(once(child, 'message'));
      },
      forget: () => Promise.resolve(),
      shutDown: () => (child.kill('SIGTERM'), exited),
      hangUp: () => void child.kill('SIGHUP'),
      close: async () => {
        this.#running.delete(server);
        if (child.connected) child.disconnect();
        await exited;
        rmSync(logFile, { force: true });
      },
    };
    this.#running.add(server);
    return server;
  }
}
