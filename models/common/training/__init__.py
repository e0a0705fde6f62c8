"""What the training scripts share: data, augmentation and export."""
