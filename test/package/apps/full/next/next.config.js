// It adds a self-contained copy of the build, and changes nothing about how dirgraph is bundled.
export default { output: 'standalone' };
