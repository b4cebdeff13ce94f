// Gets the programs that a suite needs: `install.ts main` or `install.ts vendors`.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { locate } from './programs.js';

interface Need {
  debian: string[];
  homebrew?: string;
  /** Any one of these programs or paths shows that it is there. */
  signs: string[];
}

const COMMON: Need[] = [
  {
    debian: ['slapd'],
    homebrew: 'openldap',
    signs: process.platform === 'darwin' ? homebrewSlapd() : ['slapd'],
  },
  { debian: ['ldap-utils'], homebrew: 'openldap', signs: ['ldapsearch'] },
  { debian: ['redis-server'], homebrew: 'redis', signs: ['redis-server'] },
];

const SUITES: Record<string, Need[]> = {
  main: [
    ...COMMON,
    {
      debian: ['chromium'],
      homebrew: 'chromium',
      signs: ['chromium', 'chromium-browser', 'google-chrome', '/Applications/Google Chrome.app'],
    },
  ],
  vendors: [
    ...COMMON,
    { debian: ['389-ds-base', 'python3-lib389'], signs: ['ns-slapd'] },
    { debian: ['samba', 'samba-dsdb-modules', 'samba-vfs-modules'], signs: ['samba'] },
    { debian: ['samba-ad-provision'], signs: ['/usr/share/samba/setup/provision.ldif'] },
    { debian: ['winbind'], signs: ['winbindd'] },
    { debian: ['ldb-tools'], signs: ['ldbmodify'] },
    { debian: ['krb5-kdc'], signs: ['krb5kdc'] },
    { debian: ['krb5-admin-server'], signs: ['kadmin.local'] },
    { debian: ['krb5-user'], signs: ['kinit'] },
    { debian: ['libsasl2-modules-gssapi-mit'], signs: inLibraryFolders('sasl2/libgssapiv2.so') },
    { debian: ['libfaketime'], signs: inLibraryFolders('faketime/libfaketime.so.1') },
    { debian: ['dnsmasq-base'], signs: ['dnsmasq'] },
  ],
};

// Debian starts a server once it is installed, unless policy-rc.d forbids it. A site's own policy is left alone.
const APT_INSTALL = `
  policy=/usr/sbin/policy-rc.d
  if [ ! -e $policy ]; then
    trap 'rm -f $policy' EXIT
    trap 'exit 1' HUP INT TERM
    printf '#!/bin/sh\\nexit 101\\n' >$policy && chmod +x $policy
  fi
  export DEBIAN_FRONTEND=noninteractive
  apt-get update -qq
  apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=120 "$@" >/dev/null
`;

/** macOS has a slapd of its own, which is too old. */
function homebrewSlapd(): string[] {
  return ['/opt/homebrew', '/usr/local'].map((prefix) => `${prefix}/opt/openldap/libexec/slapd`);
}

function inLibraryFolders(path: string): string[] {
  return ['lib/x86_64-linux-gnu', 'lib/aarch64-linux-gnu', 'lib64'].map((folder) => `/usr/${folder}/${path}`);
}

function stop(message: string): never {
  console.error(message);
  process.exit(1);
}

const needs = SUITES[process.argv[2] ?? ''] ?? stop(`Name a suite: ${Object.keys(SUITES).join(' or ')}.`);
const missing = needs.filter(
  ({ signs }) => !signs.some((sign) => (sign.startsWith('/') ? existsSync(sign) : locate(sign))),
);
const packages = missing.flatMap(({ debian }) => debian);
const byHand = `sudo apt-get install ${packages.join(' ')}`;

if (missing.length > 0) {
  if (process.platform === 'darwin' && missing.every(({ homebrew }) => homebrew)) {
    const formulae = new Set(missing.map(({ homebrew }) => homebrew));
    stop(`The tests need more programs. Run: brew install ${[...formulae].join(' ')}`);
  }
  if (!locate('apt-get')) {
    stop(`The tests need more programs. On Debian or Ubuntu (also under WSL or Docker), run: ${byHand}`);
  }
  console.error(`Installing ${packages.join(', ')} for the tests…`);
  const [program, ...args] = [
    ...(process.getuid?.() === 0 ? [] : ['sudo']),
    'sh',
    '-c',
    APT_INSTALL,
    'sh',
    ...packages,
  ];
  if (spawnSync(program!, args, { stdio: 'inherit' }).status !== 0) stop(`That failed. Run: ${byHand}`);
}
