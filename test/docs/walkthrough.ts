/**
 * Follows a page's code blocks in order, as a reader would, in an empty folder and with the real program.
 *
 * - `yaml` adds or replaces sections of dirgraph.yaml.
 * - `text` and `js` are files, which their first line names: `# dump.ldif` or `// app.mjs`.
 * - `sh` runs in a shell, and must exit with 0. `npm start` starts or restarts a gateway.
 * - `graphql` is sent to the gateway on port 4000.
 * - `json` is the whole output of the block before it, with `…` for the end of a string that varies.
 *   A response with no `json` block after it must have no errors, warnings or empty results.
 */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { parse, stringify } from 'yaml';
import { CLI, spawnCommand, spawnGateway } from '../support/cli.js';
import { type CodeBlock, codeBlocksOf } from './pages.js';

const DEFAULT_PORT = '4000';

export interface WalkthroughOptions {
  /** The test's servers, in place of the hosts and accounts that the page names. */
  replacements: Record<string, string>;
  /** The settings that the page takes for granted. */
  settings?: object;
  /** For a page that never says `npm start`: a gateway is started whenever a request needs one. */
  startsImplicitly?: boolean;
  /** `$TOKEN`, until a response has one. */
  token?: string;
}

export class Walkthrough {
  readonly folder = mkdtempSync(join(tmpdir(), 'dirgraph-docs-'));
  /** By the port that the page names. Each really listens on a free one. */
  private readonly gateways = new Map<string, Awaited<ReturnType<typeof spawnGateway>>>();
  private settings = {};
  private token: string;

  constructor(private readonly options: WalkthroughOptions) {
    this.token = options.token ?? '';
    if (options.settings) this.addSettings(options.settings);
    onTestFinished(async () => {
      await Promise.all([...this.gateways.keys()].map((port) => this.stop(port)));
      rmSync(this.folder, { recursive: true });
    });
  }

  write(name: string, text: string): void {
    writeFileSync(join(this.folder, name), text);
  }

  async follow(page: string, skippedSections?: RegExp): Promise<void> {
    const blocks = codeBlocksOf(page, skippedSections);
    expect(blocks).not.toEqual([]);
    let hasChangedDirectory = false;
    for (let block; (block = blocks.shift());) {
      const step = { ...block, text: this.withReplacements(block.text) };
      if (blocks[0]?.language !== 'json') {
        const output = await this.run(step);
        if (step.language === 'graphql') expectResults(output);
      } else {
        const expected = JSON.parse(blocks.shift()!.text, matchEllipsis);
        const response = async () => JSON.parse(await this.run(step));
        // The change feed takes a moment to report an ldapmodify, and so does a reload.
        if (hasChangedDirectory) await expect.poll(response, { message: step.text }).toEqual(expected);
        else expect(await response(), step.text).toEqual(expected);
      }
      hasChangedDirectory = step.text.startsWith('ldapmodify') || step.text.includes('kill -HUP');
    }
  }

  private withReplacements(text: string): string {
    return Object.entries(this.options.replacements).reduce(
      (result, [from, to]) => result.replaceAll(from, to),
      text,
    );
  }

  /** Returns the block's output. */
  private async run({ language, text }: CodeBlock): Promise<string> {
    const start = /^npm start(?: -- --port (\d+))?\n$/.exec(text);
    if (language === 'graphql') return JSON.stringify(await (await this.gateway(DEFAULT_PORT)).query(text));
    if (language === 'sh' && !start) return this.runShell(text);
    if (start) await this.start(start[1] ?? DEFAULT_PORT);
    else if (language === 'text' || language === 'js') this.write(/^\S+ (\S+)\n/.exec(text)![1]!, text);
    else if (language === 'yaml') {
      this.addSettings(parse(text));
      await this.stop(DEFAULT_PORT);
    } else throw new Error(`A "${language}" block cannot be run here:\n${text}`);
    return '';
  }

  private async runShell(text: string): Promise<string> {
    let script = text.replaceAll('npx dirgraph', CLI.map((word) => `'${word}'`).join(' '));
    for (const [origin, port] of text.matchAll(/http:\/\/127\.0\.0\.1:(\d+)/g)) {
      script = script.replace(origin, (await this.gateway(port!)).origin);
    }
    // The developer's own ldap.conf and HTTP proxy must not apply.
    const env = {
      TOKEN: this.token,
      PID: String(this.gateways.get(DEFAULT_PORT)?.child.pid),
      LDAPNOINIT: '1',
      no_proxy: '*',
    };
    const { child, exited } = spawnCommand(['sh', '-ec', script], { cwd: this.folder, env });
    child.stdin.end();
    const { code, stdout, stderr } = await exited;
    expect(code, `${text}${stdout}${stderr}`).toBe(0);
    this.token = /"token":"([^"]+)"/.exec(stdout)?.[1] ?? this.token;
    return stdout;
  }

  private addSettings(sections: object): void {
    this.settings = { ...this.settings, ...sections };
    this.write('dirgraph.yaml', stringify(this.settings));
  }

  private async gateway(port: string) {
    if (this.options.startsImplicitly && !this.gateways.has(port)) await this.start(port);
    const gateway = this.gateways.get(port);
    if (!gateway) throw new Error(`The page has not started a gateway with these settings on port ${port}.`);
    return gateway;
  }

  private async start(port: string): Promise<void> {
    await this.stop(port);
    this.gateways.set(port, await spawnGateway([], { cwd: this.folder }));
  }

  private async stop(port: string): Promise<void> {
    await this.gateways.get(port)?.close();
    this.gateways.delete(port);
  }
}

function matchEllipsis(_key: string, value: unknown): unknown {
  if (typeof value !== 'string' || !value.endsWith('…')) return value;
  return expect.stringMatching(new RegExp(`^${value.slice(0, -1)}.`));
}

function expectResults(output: string): void {
  const { data, ...rest } = JSON.parse(output);
  expect(rest).toEqual({});
  expect(Object.values(data)).not.toContain(null);
  expect(output).not.toContain('"nodes":[]');
}
