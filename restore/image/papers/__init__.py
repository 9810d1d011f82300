"""The papers' two-phase methods: the adaptive median filter, the functional and the presets."""
