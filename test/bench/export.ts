/** The peak memory and time of `dirgraph export`. Build first; then `npx tsx test/bench/export.ts [MAIN_JS]`. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { startSlapd } from '../servers/slapd.js';
import { writeDirectory } from './directory.js';

const [main = 'dist/cli/main.js'] = process.argv.slice(2);
const REPORT =
  'data:text/javascript,process.on("exit",()=>console.error(JSON.stringify(process.resourceUsage())))';

const folder = mkdtempSync(join(tmpdir(), 'dirgraph-export-'));
try {
  for (const people of [10_000, 100_000]) {
    const ldifFile = join(folder, 'people.ldif');
    writeDirectory(ldifFile, people);
    const slapd = await startSlapd({ ldifFile, stats: false });
    const env = {
      DIRGRAPH_LDAP_URL: slapd.url,
      DIRGRAPH_LDAP_BIND_DN: slapd.bindDn,
      DIRGRAPH_LDAP_BIND_PASSWORD: slapd.bindPassword,
    };
    try {
      for (const flag of ['--format=ldif', '--memberships']) {
        const began = performance.now();
        const child = spawn(process.execPath, ['--import', REPORT, main, 'export', flag], { env });
        let bytes = 0;
        child.stdout.on('data', ({ length }) => (bytes += length));
        const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, 'close')]);
        if (code !== 0) throw new Error(stderr);
        const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(stderr.trim().split('\n').at(-1)!);
        console.log(
          `${people} people, ${flag}: ${Math.round(bytes / 1e6)} MB written, peak RSS ${Math.round(maxRSS / 1024)} MB,`,
          `${((userCPUTime + systemCPUTime) / 1e6).toFixed(1)} s of CPU, ${Math.round((performance.now() - began) / 1000)} s`,
        );
      }
    } finally {
      await slapd.close();
    }
  }
} finally {
  rmSync(folder, { recursive: true });
}
