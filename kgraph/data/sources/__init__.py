"""The first stage: frames, files and folders to named columns, held whole or streamed."""
