/** Follows a Dockerfile with no Docker engine: a folder stands for each stage, and this machine for its base. */
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { succeed } from '../package/support.js';

export interface Image {
  /** Stands for `/`. */
  root: string;
  /** The working folder, within `root`. */
  cwd: string;
  env: Record<string, string>;
  user?: string;
  entryPoint: string[];
  command: string[];
  healthCheck: string[];
}

function isInContext(path: string, context: string): boolean {
  const [first, ...allowed] = readFileSync(join(context, '.dockerignore'), 'utf8').match(/^[^#\n].*/gm)!;
  return first === '*' && allowed.some((line) => `!${path}/`.startsWith(`${line}/`));
}

export async function buildImage(file: string, context: string, folder: string): Promise<Image> {
  const stages = new Map<string, Image>();
  let image!: Image;

  function copy(words: string[]): void {
    const stage = words[0]!.startsWith('--from=') ? stages.get(words.shift()!.split('=')[1]!)! : undefined;
    const to = words.pop()!;
    for (const from of words) {
      if (!stage && !isInContext(from, context)) throw new Error(`.dockerignore leaves out ${from}.`);
      const target = join(image.cwd, to, to.endsWith('/') ? basename(from) : '');
      cpSync(join(stage?.root ?? context, from), target, { recursive: true, verbatimSymlinks: true });
    }
  }

  const instructions = readFileSync(join(context, file), 'utf8').replaceAll('\\\n', '');
  for (const [, instruction, rest] of instructions.matchAll(/^([^#\s]+) (.*)/gm)) {
    const words = rest!.split(/ +/);
    const list = (): string[] => JSON.parse(rest!.slice(rest!.indexOf('[')));
    switch (instruction) {
      case 'FROM': {
        const name = words[2] ?? 'final';
        const root = join(folder, name);
        image = { root, cwd: root, env: {}, entryPoint: [], command: [], healthCheck: [] };
        stages.set(name, image);
        break;
      }
      case 'WORKDIR':
        mkdirSync((image.cwd = join(image.root, rest!)), { recursive: true });
        break;
      case 'COPY':
        copy(words);
        break;
      case 'RUN':
        // It would change this machine, which has those packages already.
        if (words[0] !== 'apt-get') await succeed(['sh', '-c', rest!], image);
        break;
      case 'ENV':
        Object.assign(image.env, Object.fromEntries(words.map((word) => word.split('='))));
        break;
      case 'VOLUME':
        mkdirSync(join(image.root, rest!));
        break;
      case 'USER':
        image.user = rest;
        break;
      case 'HEALTHCHECK':
        image.healthCheck = list();
        break;
      case 'ENTRYPOINT':
        image.entryPoint = list();
        break;
      case 'CMD':
        image.command = list();
        break;
      case 'EXPOSE':
        break;
      default:
        throw new Error(`${file} uses ${instruction}, which this test cannot follow.`);
    }
  }
  return image;
}
